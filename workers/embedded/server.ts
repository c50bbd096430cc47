import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../lib/base/errors.js';
import { readJson, withFile, writeAtomically } from '../../lib/base/files.js';
import { ownNetwork } from '../../lib/base/host/process-mark.js';
import { packagePath } from '../../lib/base/package.js';
import { isHeld, type Lock, lock, tryLock, withLock } from '../../lib/base/posix/lock.js';
import type { Context } from '../../lib/site/context.js';
import type { Log } from './binary.js';
import { prepareDatabase, recordMatch, recordSchema } from './database.js';
import { stopOrphan } from './orphan.js';
import { awaitServer, freePort, quietPort, type Start } from './ports.js';
import { lastWordsOf, type ServerFiles, type ServerState, serverFiles } from './state.js';

export { freePort };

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

export const NOT_FOR_PRODUCTION =
  'It is a development server, which Temporal does not intend for production. TEMPORAL_ADDRESS names a service instead.';

const POLL_MS = 10;
const MAX_STARTS = 3;

/** Joins the data directory's dev server, and starts it if need be. */
export async function joinEmbeddedServer(
  context: Context,
  log: Log,
  options: EmbeddedOptions = {},
): Promise<EmbeddedServer> {
  const files = serverFiles(context.data);
  return withLock(files.startLock, async () => {
    const hasUsers = isHeld(files.usersLock);
    const use = await lock(files.usersLock, 'shared');
    try {
      const wasRunning = isHeld(files.keeperLock);
      const state = wasRunning ? await joinKeeper(context, files) : await startKeeper(context, log, options, hasUsers);
      return { ...state, wasRunning, release: () => release(context, use) };
    } catch (error) {
      use.release();
      throw error;
    }
  });
}

async function joinKeeper({ data }: Context, files: ServerFiles): Promise<ServerState> {
  const state = readJson<ServerState>(files.state);
  requireReach(data, state);
  const start = await awaitServer(state.port, () => isHeld(files.keeperLock));
  if (start !== 'serving') throw failedStart(files, start);
  return state;
}

function requireReach(data: string, { host, network }: ServerState): void {
  if (host === hostname() && (!network || [network, ''].includes(ownNetwork()))) return;
  const where = host === hostname() ? `another host or container that is also named ${host}` : host;
  throw new InputError(
    `${data} is in use on ${where}. Run there, or set TEMPORAL_ADDRESS to a service that both reach.`,
  );
}

async function startKeeper(
  context: Context,
  log: Log,
  options: EmbeddedOptions,
  hasUsers: boolean,
): Promise<ServerState> {
  const files = serverFiles(context.data);
  mkdirSync(files.folder, { recursive: true });
  const left = stateLeftBehind(files);
  // Commands that have lost their keeper still look for the server where it was.
  const inUse = hasUsers ? left : undefined;
  if (inUse) requireReach(context.data, inUse);
  await stopOrphan(files, left?.host);
  for (let starts = 1; ; starts++) {
    const binary = await prepareDatabase(context, log, starts > 1);
    const { port, uiPort } = inUse ?? (await choosePorts(options));
    const state: ServerState = { binary, host: hostname(), network: ownNetwork(), port, uiPort };
    const start = await spawnKeeper(context.data, state);
    if (start === 'serving') {
      recordMatch(context, binary);
      return state;
    }
    if (start === 'slow' || starts === MAX_STARTS) throw failedStart(files, start);
    await stopOrphan(files, state.host);
  }
}

function stateLeftBehind(files: ServerFiles): ServerState | undefined {
  try {
    return readJson<ServerState>(files.state);
  } catch {
    return undefined;
  }
}

async function choosePorts(options: EmbeddedOptions): Promise<Pick<ServerState, 'port' | 'uiPort'>> {
  const port = await (options.port ? freePort(options.port) : quietPort());
  return { port, uiPort: options.ui ? await freePort(port + 1000).catch(() => freePort()) : undefined };
}

function spawnKeeper(data: string, state: ServerState): Promise<Start> {
  const files = serverFiles(data);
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
  return awaitServer(state.port, () => keeper.exitCode === null && keeper.signalCode === null);
}

function failedStart(files: ServerFiles, start: Start): InputError {
  const reason = start === 'slow' ? 'it is taking too long' : lastWordsOf(readFileSync(files.log, 'utf8'));
  return new InputError(`The embedded Temporal server did not start: ${reason}. Its log is ${files.log}.`);
}

async function release(context: Context, use: Lock): Promise<void> {
  const files = serverFiles(context.data);
  await withLock(files.startLock, async () => {
    use.release();
    // Only the keeper, about to stop, takes the lock alone. So if we can share it but not take it, others still use the server.
    const alone = tryLock(files.usersLock);
    const shared = alone ?? tryLock(files.usersLock, 'shared');
    shared?.release();
    if (shared && !alone) return;
    while (isHeld(files.keeperLock)) await sleep(POLL_MS);
    // It only saves time at a later start.
    await recordSchema(context).catch(() => {});
  });
}
