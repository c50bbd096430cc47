import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, InputError } from '../../lib/base/errors.js';
import { readJson, withFile, writeAtomically } from '../../lib/base/files.js';
import { packagePath } from '../../lib/base/package.js';
import { type Lock, lock, tryLock, withLock } from '../../lib/base/posix/lock.js';
import type { Context } from '../../lib/site/context.js';
import { findTemporalBinary, type Log } from './binary.js';
import { type ServerFiles, type ServerState, serverFiles } from './state.js';

export interface EmbeddedOptions {
  /** The gRPC port. Any free one by default. */
  port?: number;
  ui?: boolean;
}

export interface EmbeddedServer extends ServerState {
  /** Whether another command had started it. */
  wasRunning: boolean;
  /** Ends our use. The server stops when no command uses it. */
  release(): Promise<void>;
}

const POLL_MS = 10;
const START_TIMEOUT_MS = 120_000;

/** Joins the data directory's dev server, and starts it if need be. */
export async function joinEmbeddedServer(
  context: Context,
  log: Log,
  options: EmbeddedOptions = {},
): Promise<EmbeddedServer> {
  const files = serverFiles(context.data);
  return withLock(files.startLock, async () => {
    const use = await lock(files.usersLock, 'shared');
    try {
      const wasRunning = isHeld(files.keeperLock);
      const state = wasRunning ? readJson<ServerState>(files.state) : await startKeeper(context, files, log, options);
      if (state.host !== hostname()) {
        throw new InputError(
          `${context.data} is in use on ${state.host}. Run there, or set TEMPORAL_ADDRESS to a service that both reach.`,
        );
      }
      if (wasRunning) await waitForPort(state.port, files, () => isHeld(files.keeperLock));
      return { ...state, wasRunning, release: () => release(use, files) };
    } catch (error) {
      use.release();
      throw error;
    }
  });
}

function isHeld(path: string): boolean {
  const probe = tryLock(path);
  probe?.release();
  return probe === undefined;
}

async function startKeeper(
  { data, site }: Context,
  files: ServerFiles,
  log: Log,
  options: EmbeddedOptions,
): Promise<ServerState> {
  const binary = await findTemporalBinary(site, log);
  const port = await (options.port ? freePort(options.port) : quietPort());
  const uiPort = options.ui ? await freePort(port + 1000).catch(() => freePort()) : undefined;
  const state: ServerState = { binary, host: hostname(), port, uiPort };
  mkdirSync(files.folder, { recursive: true });
  writeAtomically(files.state, JSON.stringify(state));
  // In a session of its own, so that Ctrl-C here does not end a server that another command shares.
  const keeper = withFile(files.log, 'w', (fd) =>
    spawn(process.execPath, [packagePath('dist/workers/embedded/keeper.js'), data], {
      detached: true,
      stdio: ['ignore', fd, fd],
      cwd: '/',
    }),
  );
  keeper.unref();
  await waitForPort(port, files, () => keeper.exitCode === null && keeper.signalCode === null);
  return state;
}

/** Ports that the kernel hands out could be taken by any connection before the server binds them. */
function quietPort(): Promise<number> {
  return freePort(randomInt(20_000, 31_000)).catch(() => freePort());
}

export async function freePort(wanted: number = 0): Promise<number> {
  const server = createServer().listen(wanted, '127.0.0.1');
  await once(server, 'listening').catch((cause: unknown) => {
    const finding =
      errorCode(cause) === 'EADDRINUSE'
        ? 'is in use, perhaps by an `ilm up` with another data directory'
        : 'cannot be opened by this user';
    throw new InputError(`Port ${wanted} ${finding}. Choose another with --port.`, { cause });
  });
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

async function waitForPort(port: number, files: ServerFiles, isStarting: () => boolean): Promise<void> {
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (isStarting() && Date.now() < deadline) {
    const socket = connect(port, '127.0.0.1');
    // A socket can connect to itself when the port is in the ephemeral range.
    const isOpen = await once(socket, 'connect').then(
      () => socket.localPort !== port,
      () => false,
    );
    socket.destroy();
    if (isOpen) return;
    await sleep(POLL_MS);
  }
  const lastLine = readFileSync(files.log, 'utf8').trim().split('\n').at(-1);
  throw new InputError(
    `The embedded Temporal server did not start: ${lastLine || 'it gave no reason'}. Its log is ${files.log}.`,
  );
}

async function release(use: Lock, files: ServerFiles): Promise<void> {
  await withLock(files.startLock, async () => {
    use.release();
    // Only the keeper, about to stop, takes the lock alone. So if we can share it but not take it, others still use the server.
    const alone = tryLock(files.usersLock);
    const shared = alone ?? tryLock(files.usersLock, 'shared');
    shared?.release();
    if (shared && !alone) return;
    while (isHeld(files.keeperLock)) await sleep(POLL_MS);
  });
}
