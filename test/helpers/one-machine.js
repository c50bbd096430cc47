// A site with a file system target, and a Temporal server, for scripts that run outside the test runner.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from '@temporalio/client';
import { execa } from 'execa';
import { packagePath } from '../../dist/lib/base/package.js';
import { findTemporalBinary } from '../../dist/workers/embedded/binary.js';
import { freePort } from '../../dist/workers/embedded/server.js';

/** The device is `fs`, at `root/tree`. `more` is added to the site file's last table, which is [tiering]. */
export function writeOneMachine(root, more = '') {
  const [tree, data, config, conf] = ['tree', 'data', 'site.toml', 'ngenea.conf'].map((name) => join(root, name));
  mkdirSync(tree, { recursive: true });
  const sides = ['Store', 'Retrieve'].map((side) => `${side}ObjectName=$1\n${side}ObjectBasePath=${root}/store\n`);
  writeFileSync(join(root, 'fs.conf'), `[General]\nRemoteLocationXAttr=fs:$1\nEnsureMountPoint=/\n${sides.join('')}`);
  const regexes = `LocalFileRegex=${tree}/(.+)\nRemoteLocationXAttrRegex=fs:(.+)`;
  writeFileSync(conf, `[Storage fs]\nStorageType=FS\nConfigFile=fs.conf\n${regexes}\n`);
  const tables = `[slurm]\nenabled = false\n[temporal]\nheartbeat_seconds = 5\n[devices.fs]\npath = "${tree}"`;
  writeFileSync(
    config,
    `data = "${data}"\n${tables}\n[tiering]\nngenea_conf = "${conf}"\nunwatched_stubs = true\n${more}`,
  );
  return { tree, data, config, conf };
}

/** Temporal's dev server on a free loopback port, with its state in memory. */
export async function startServer(settings = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const values = Object.entries(settings).map(([key, value]) => `--dynamic-config-value=${key}=${value}`);
  const args = ['server', 'start-dev', '--headless', '--ip=127.0.0.1', `--port=${address.split(':')[1]}`, ...values];
  const server = execa(await findTemporalBinary({}, console.error), args, {
    ...{ reject: false, stdio: 'ignore' },
    env: { TEMPORAL_VERSION_CHECK_DISABLED: '1' },
  });
  let connection;
  while (!connection) {
    if (server.exitCode !== null) throw new Error('The Temporal server did not start.');
    connection = await Connection.connect({ address }).catch(() => sleep(100));
  }
  const stop = async () => {
    await connection.close();
    server.kill('SIGKILL');
    await server;
  };
  return { address, client: new Client({ connection }), stop };
}

/** Resolves when the worker is ready, with a function that kills it. */
export async function startKillableWorker({ config, data }, address) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'));
  const env = { ...Object.fromEntries(inherited), TEMPORAL_ADDRESS: address, TEMPORAL_CONFIG_FILE: '/dev/null' };
  const args = [packagePath('bin/ilm.js'), 'worker', `--config=${config}`, `--data=${data}`];
  const worker = execa(process.execPath, args, { env, extendEnv: false, reject: false, buffer: false });
  await new Promise((resolve, reject) => {
    worker.stderr.on('data', (text) => /Worker ready/.test(text) && resolve());
    worker.then(() => reject(new Error('The worker ended before it was ready.')));
  });
  return async () => {
    worker.kill('SIGKILL');
    await worker;
  };
}
