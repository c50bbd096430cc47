// A small process that owns the embedded server. It restarts the server if it dies, and stops it when the last command
// that uses it has gone, even by kill -9. It loads next to nothing, since every run waits for it.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readJson } from '../../lib/base/files.js';
import { lock, tryLock } from '../../lib/base/posix/lock.js';
import { type ServerState, serverArguments, serverEnvironment, serverFiles } from './state.js';

const POLL_MS = 40;
const MAX_QUICK_EXITS = 3;
const QUICK_EXIT_MS = 3000;
/** The first command raises the retention, and its run may end before the usual 2 seconds have let the server notice. */
const QUICK_NAMESPACE_CHANGES = ['--dynamic-config-value', 'system.namespaceCacheRefreshInterval="100ms"'];

const files = serverFiles(process.argv[2] ?? '');

function startServer({ binary, port, uiPort }: ServerState): ChildProcess {
  const args = serverArguments(files.database, port, uiPort);
  if (!existsSync(files.record)) args.push(...QUICK_NAMESPACE_CHANGES);
  const server = spawn(binary, args, {
    stdio: ['inherit', 'inherit', 'inherit', serverLock.fd],
    env: serverEnvironment(),
  });
  server.on('error', (error) => console.error(error.message));
  try {
    writeFileSync(files.pid, String(server.pid));
  } catch (error) {
    server.kill('SIGKILL');
    throw error;
  }
  return server;
}

const isRunning = (server: ChildProcess): boolean => server.exitCode === null && server.signalCode === null;

const keeperLock = await lock(files.keeperLock);
const serverLock = await lock(files.log);
const state = readJson<ServerState>(files.state);
let server = startServer(state);
let isStopping = false;
process.on('SIGTERM', () => {
  isStopping = true;
});
try {
  for (let quickExits = 0, startedAt = Date.now(); !isStopping && !tryLock(files.usersLock); await sleep(POLL_MS)) {
    if (isRunning(server)) continue;
    // A server that dies in its first start may leave half a schema, which the command has to look at.
    if (!existsSync(files.record)) break;
    quickExits = Date.now() - startedAt < QUICK_EXIT_MS ? quickExits + 1 : 0;
    if (quickExits === MAX_QUICK_EXITS) break;
    [server, startedAt] = [startServer(state), Date.now()];
  }
} finally {
  // All that the server has confirmed is in SQLite, and an orderly stop would take over a second.
  if (isRunning(server) && server.kill('SIGKILL')) await once(server, 'exit');
  for (const path of [files.pid, files.state]) rmSync(path, { force: true });
  serverLock.release();
  keeperLock.release();
}
