/**
 * - missing: a recorded object is gone, or its name holds another file's.
 * - corrupt: it has other bytes.
 * - bare: its content is good, and it has lost the metadata that a rebuild needs.
 * - too-few: fewer targets have a copy than the configuration demands.
 * - unreachable: the target did not answer.
 * - unverified: a cold object has been written since it was verified.
 * - unreadable: a local folder or a stub's record could not be read.
 */
export type Problem = 'missing' | 'corrupt' | 'bare' | 'too-few' | 'unreachable' | 'unverified' | 'unreadable';

export interface Fault {
  path: Buffer;
  uuid?: string;
  /** `former` is a version that has been deleted or rewritten, and that a kept snapshot may refer to. */
  state?: 'migrated' | 'premigrated' | 'former';
  problem: Problem;
  target?: string;
  reason: string;
  repaired: boolean;
  /** The content is on no target and not on the local disk. */
  lost: boolean;
}

export interface ScrubTotals {
  /** The files that were checked, and their size. */
  files: number;
  bytes: number;
  /** Their good copies. */
  copies: number;
  /** Read from the targets. */
  bytesRead: number;
  /** Files with a fault that is still open, and those of them whose content is nowhere. */
  faulty: number;
  lost: number;
  /** Copies that were made. */
  repaired: number;
  /** Copies whose content was to be read, and is in cold storage. */
  cold: number;
  /** Files that have enough copies, but not one on every target. */
  thin: number;
  /** Files that the sample, the time limit or an interruption left for a later scrub. */
  left: number;
}

export function emptyTotals(): ScrubTotals {
  return { files: 0, bytes: 0, copies: 0, bytesRead: 0, faulty: 0, lost: 0, repaired: 0, cold: 0, thin: 0, left: 0 };
}
