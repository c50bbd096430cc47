// TLS and a real proxy, in front of the storage servers.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { onTestFinished, vi } from 'vitest';
import { scratch } from './scratch.js';
import { launch } from './storage-servers.js';

/** A new certificate authority. `issue` gives a server's key and certificate for names such as `IP:127.0.0.1`. */
export function privateAuthority() {
  const folder = scratch();
  const make = (name, ...more) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    const args = ['req', '-x509', ...key, '-subj', `/CN=${name}`, '-days', '2', '-out', `${name}.pem`, ...more];
    execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });
    return { key: readFileSync(join(folder, `${name}.key`)), cert: readFileSync(join(folder, `${name}.pem`)) };
  };
  make('authority');
  const signed = ['-CA', 'authority.pem', '-CAkey', 'authority.key'];
  return {
    file: join(folder, 'authority.pem'),
    issue: (names = 'IP:127.0.0.1') => make('server', ...signed, '-addext', `subjectAltName=${names}`),
  };
}

/** Listens on loopback for the current test, and gives the port. */
export async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Serves a plain server's `port` over TLS, and gives the new port. */
export function tlsFront(port, identity) {
  const front = createServer(identity, (outer) => {
    const inner = connect(port, '127.0.0.1');
    outer.setNoDelay().pipe(inner.setNoDelay()).pipe(outer);
    outer.on('error', () => {}).on('close', () => inner.destroy());
    inner.on('error', () => outer.destroy());
  });
  return listen(front);
}

/** Tinyproxy, for the current test. It asks for a password, and `requests()` gives the first line of each request. */
export async function startTinyproxy() {
  const { port, folder, stop } = await launch('tinyproxy', (port, folder) => {
    const lines = [`Port ${port}`, 'Listen 127.0.0.1', 'BasicAuth mover proxy-password', `LogFile "${folder}/log"`];
    writeFileSync(join(folder, 'conf'), `${lines.join('\n')}\nLogLevel Connect\n`);
    return ['-d', '-c', join(folder, 'conf')];
  });
  onTestFinished(stop);
  return {
    url: `http://mover:proxy-password@127.0.0.1:${port}`,
    requests: () =>
      readFileSync(join(folder, 'log'), 'latin1').match(/(?<=Request \(file descriptor \d+\): ).*/g) ?? [],
  };
}

/** Sets variables for the current test, with every other one that names a proxy unset. */
export function useEnvironment(variables) {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}
