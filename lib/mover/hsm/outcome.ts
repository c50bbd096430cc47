import type { BigIntStats } from 'node:fs';
import { describeError, errorCode, isDiskFull } from '../../base/errors.js';
import type { FileState } from './stub/record.js';
import type { Trouble } from './trouble.js';

/** What the live file must still be for an action to go ahead. Times are microseconds since 1970, as in snapshots. */
export interface Expected {
  inode?: bigint;
  size?: bigint;
  modifyUs?: bigint;
  accessUs?: bigint;
  createUs?: bigint;
}

/** An absolute path, alone or with what a plan knew about its file. */
export type FileRequest = Buffer | { path: Buffer; expected?: Expected };

export type SkipCause = 'missing' | 'replaced' | 'changed' | 'read' | 'open' | 'special' | 'cancelled';

export interface Outcome {
  path: Buffer;
  /**
   * - done: the action was carried out.
   * - unchanged: the file was already as asked.
   * - skipped: the file was left alone, for the `cause` given.
   * - waiting: its object is in cold storage and a restore has been requested. Ask again later.
   * - failed: see `reason`. No content was lost.
   */
  status: 'done' | 'unchanged' | 'skipped' | 'waiting' | 'failed';
  /** The state afterwards, where the action succeeded. */
  state?: FileState;
  /** The size of the file, if the status is `done`. Otherwise 0. */
  bytes: number;
  cause?: SkipCause;
  reason?: string;
  /** Failed, though a part was done: some targets took a copy, or a recalled file's object could not be deleted. */
  partial?: boolean;
  /** Failed because a target is throttling, away or full. Plans and the recall desk wait for it. */
  trouble?: Trouble;
  /** Waiting: when to ask again, if the target gives a hint of that. */
  retryMs?: number;
  /** The path is a folder or a symlink, which has no content to move. */
  isMetadata?: boolean;
}

export type Result = Omit<Outcome, 'path'>;

/** Ends the work on one file with a result other than plain failure. */
export class Stop extends Error {
  constructor(
    readonly result: Result,
    cause?: unknown,
  ) {
    super(result.reason, { cause });
  }
}

export const skip = (cause: SkipCause, reason: string): Stop =>
  new Stop({ status: 'skipped', bytes: 0, cause, reason });

export const partly = (reason: string, cause?: unknown): Stop =>
  new Stop({ status: 'failed', bytes: 0, partial: true, reason }, cause);

export const succeeded = ({ status }: Result): boolean => status === 'done' || status === 'unchanged';

export function resultOfError(error: unknown, signal?: AbortSignal): Result {
  if (error instanceof Stop) return error.result;
  if (signal?.aborted) return skip('cancelled', 'the run was cancelled.').result;
  return { status: 'failed', bytes: 0, reason: reasonOf(error) };
}

/** Words an error for a line that already names the file. */
export function reasonOf(error: unknown): string {
  if (isDiskFull(error) && !(error instanceof AggregateError)) {
    return 'the disk is full (no space left on device, or the quota is used up). Free some space and try again.';
  }
  if (errorCode(error) === 'EPERM') {
    const remedy =
      process.geteuid?.() === 0
        ? 'The file or its folder may be immutable or append-only, which lsattr shows.'
        : "Run as the file's owner, or as root.";
    return `the operation is not permitted. ${remedy}`;
  }
  return describeError(error).replace(/^(\/proc\/self\/fd\/\S+|the file|Cannot go on): /, '');
}

export function checkExpected(stat: BigIntStats, expected: Expected = {}): void {
  const differs = (wanted: bigint | undefined, found: bigint): boolean => wanted !== undefined && wanted !== found;
  // Scanners round the last microsecond in different ways.
  const moved = (us: bigint | undefined, ns: bigint): boolean =>
    us !== undefined && (ns - us * 1000n) ** 2n > 1500n ** 2n;
  if (differs(expected.inode, stat.ino) || (stat.birthtimeNs !== 0n && moved(expected.createUs, stat.birthtimeNs))) {
    throw skip('replaced', 'another file has taken its name since it was listed.');
  }
  if (differs(expected.size, stat.size) || moved(expected.modifyUs, stat.mtimeNs)) {
    throw skip('changed', 'it has changed since it was listed.');
  }
  if (moved(expected.accessUs, stat.atimeNs)) throw skip('read', 'it has been read since it was listed.');
}
