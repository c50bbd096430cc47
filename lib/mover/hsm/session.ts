import { closeSync } from 'node:fs';
import { errorCode, InputError } from '../../base/errors.js';
import { mapParallel } from '../../base/parallel.js';
import { pin } from '../../base/posix/pin.js';
import { nameToText } from '../../base/text/names.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { isPlainPath } from './config/naming.js';
import type { NgeneaConfig } from './config/types.js';
import { type Expected, type FileRequest, type Outcome, type Result, resultOfError, skip } from './outcome.js';
import type { Patience } from './patience.js';
import type { Endpoint, Log } from './remote/endpoint.js';
import { Blocked } from './trouble.js';
import type { IsWatched } from './watched.js';

/** What every action of one mover shares. */
export interface Session {
  config: NgeneaConfig;
  /** The targets that the endpoint patterns left, top down. */
  endpoints: Endpoint[];
  log: Log;
  catalogue: Catalogue;
  unwatchedStubs: boolean;
  singleMachineTrees: readonly string[];
  isWatched: IsWatched;
}

export interface BatchOptions {
  /** Aborting leaves every file in a sound state. Those that were not finished are reported as skipped. */
  signal?: AbortSignal;
  /** Called as each file ends, in any order. */
  onOutcome?(outcome: Outcome): void;
  /** Once it is aborted, the files that have not begun are skipped as cancelled. The others run to their end. */
  holdBack?: AbortSignal;
  /** After a target's trouble, tests whether the target serves other objects. */
  triage?: boolean;
  /** Tries a file again while its target is in trouble. */
  patience?: Patience;
}

/** How many files to fetch at once. A BlackPearl orders its tapes by the job, so it gets whole batches. */
export function fetchWidth({ config, endpoints }: Session): number {
  const hasTape = endpoints.some((endpoint) => endpoint.config.service.type === 'BlackPearl');
  return hasTape ? config.batchSize : Math.min(config.batchSize, config.recallLocks);
}

export const pathOf = (request: FileRequest): Buffer => (Buffer.isBuffer(request) ? request : request.path);

/** Gives one outcome for each request, in the same order. One file's failure never stops another. */
export function runBatch(
  requests: readonly FileRequest[],
  width: number,
  { signal, onOutcome, holdBack, triage, patience }: BatchOptions,
  action: (path: Buffer, expected?: Expected) => Promise<Result>,
): Promise<Outcome[]> {
  return mapParallel(requests, width, async (request) => {
    const path = pathOf(request);
    const act = async (): Promise<Result> => {
      checkGoAhead({ signal, holdBack });
      return action(path, Buffer.isBuffer(request) ? undefined : request.expected);
    };
    let outcome = await attempt(path, signal, act, triage);
    while (await patience?.outwaits(outcome, signal)) outcome = await attempt(path, signal, act, triage);
    onOutcome?.(outcome);
    return outcome;
  });
}

export function checkGoAhead({ signal, holdBack }: BatchOptions): void {
  signal?.throwIfAborted();
  if (holdBack?.aborted) throw skip('cancelled', 'it was held back.');
}

export async function attempt(
  path: Buffer,
  signal: AbortSignal | undefined,
  action: () => Promise<Result>,
  triage: boolean = false,
): Promise<Outcome> {
  try {
    signal?.throwIfAborted();
    return { path, ...(await action()) };
  } catch (error) {
    const blocked = Blocked.within(error);
    const trouble = triage ? await blocked?.triage(signal) : blocked?.trouble;
    const result = resultOfError(error, signal);
    return { path, ...result, ...(trouble && result.status === 'failed' && { trouble }) };
  }
}

export function checkPath(path: Buffer): void {
  if (path.length > 1 ? isPlainPath(path) : path[0] === 0x2f) return;
  throw new InputError('a path must be absolute, without empty, "." or ".." parts.');
}

/** Runs `use` on the inode that is at `path` now. */
export async function withLiveFile<T>(path: Buffer, use: (pinned: number) => Promise<T>): Promise<T> {
  checkPath(path);
  let pinned: number;
  try {
    pinned = pin(path);
  } catch (error) {
    if (errorCode(error) === 'ENAMETOOLONG')
      throw new InputError('its path is longer than the 4,095 bytes that Linux resolves. Move it higher up.');
    if (errorCode(error) === 'EACCES') throw new InputError('permission denied. Run as a user who has access.');
    throw ['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')
      ? skip('missing', 'no such file or directory.')
      : error;
  }
  try {
    return await use(pinned);
  } finally {
    closeSync(pinned);
  }
}

export function warnerFor({ log }: Session, path: Buffer): (message: string) => void {
  return (message) => log.warn(`${nameToText(path)}: ${message}`);
}

/** Only a watcher can keep every reader from a stub's zeros, so any other stub needs the admin's consent. */
export async function requireStubConsent({ unwatchedStubs, isWatched }: Session, path: Buffer): Promise<void> {
  // A watcher is asked even with consent, since it marks the file before it answers.
  if ((await isWatched(path)) || unwatchedStubs) return;
  throw new InputError(
    'no stub was made, because ilm watch does not guard this tree: root (a backup, say) or an owner who changes ' +
      'the mode would read zeros from it. Run ilm watch on the tree, only premigrate, or accept that with ' +
      '--unwatched-stubs (unwatched_stubs = true under [tiering]).',
  );
}
