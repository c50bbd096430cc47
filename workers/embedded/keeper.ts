// A small process that owns the embedded server. It restarts the server if it dies, and stops it when the last command
// that uses it has gone, even by kill -9. It loads next to nothing, since every run waits for it.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readJson } from '../../lib/base/files.js';
import { lock, tryLock } from '../../lib/base/posix/lock.js';
import { type ServerState, serverFiles } from './state.js';

const POLL_MS = 40;
const MAX_QUICK_EXITS = 3;
const QUICK_EXIT_MS = 3000;

const files = serverFiles(process.argv[2] ?? '');

function startServer({ binary, port, uiPort }: ServerState): ChildProcess {
  const ui = uiPort ? ['--ui-port', String(uiPort), '--ui-disable-news-fetch'] : ['--headless'];
  const address = ['--ip', '127.0.0.1', '--port', String(port)];
  const args = ['server', 'start-dev', ...address, ...ui, '--db-filename', files.database, '--log-level', 'error'];
  const server = spawn(binary, args, {
    stdio: 'inherit',
    env: { ...process.env, TEMPORAL_VERSION_CHECK_DISABLED: '1' },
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

/** A keeper that was killed leaves its server behind. The command line shows whether the id is still that server's. */
async function stopOrphan(): Promise<void> {
  try {
    const pid = Number(readFileSync(files.pid, 'utf8'));
    while (readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').includes(files.database)) {
      process.kill(pid, 'SIGKILL');
      await sleep(POLL_MS);
    }
  } catch {
    // There is none, or none any more.
  }
}

const isRunning = (server: ChildProcess): boolean => server.exitCode === null && server.signalCode === null;

const keeperLock = await lock(files.keeperLock);
await stopOrphan();
const state = readJson<ServerState>(files.state);
let server = startServer(state);
let isStopping = false;
process.on('SIGTERM', () => {
  isStopping = true;
});
try {
  for (let quickExits = 0, startedAt = Date.now(); !isStopping && !tryLock(files.usersLock); await sleep(POLL_MS)) {
    if (isRunning(server)) continue;
    quickExits = Date.now() - startedAt < QUICK_EXIT_MS ? quickExits + 1 : 0;
    if (quickExits === MAX_QUICK_EXITS) break;
    [server, startedAt] = [startServer(state), Date.now()];
  }
} finally {
  // All that the server has confirmed is in SQLite, and an orderly stop would take over a second.
  if (isRunning(server) && server.kill('SIGKILL')) await once(server, 'exit');
  for (const path of [files.pid, files.state]) rmSync(path, { force: true });
  keeperLock.release();
}
