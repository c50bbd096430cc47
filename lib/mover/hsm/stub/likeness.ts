import type { BigIntStats } from 'node:fs';
import type { ByteString } from '../bytes.js';
import { isSealed, type StubRecord } from './record.js';

// What a file's stat says beside a record. None of it is proof.

/** ext4 and XFS give attributes that do not fit in the inode a block of their own. */
export const ATTRIBUTE_BYTES = 4096;
/** Copying tools and file systems round times down to one of these, in nanoseconds. */
const TIME_UNITS = [1n, 100n, 1000n, 1_000_000n, 1_000_000_000n];

export const allocatedBytes = (stat: BigIntStats): number => Number(stat.blocks) * 512;

export const isSameTime = (live: bigint, recorded: string): boolean =>
  TIME_UNITS.some((unit) => live === BigInt(recorded) - (((BigInt(recorded) % unit) + unit) % unit));

export const hasSizeAndTime = (stat: BigIntStats, { size, mtime }: Pick<StubRecord, 'size' | 'mtime'>): boolean =>
  Number(stat.size) === size && isSameTime(stat.mtimeNs, mtime);

/** A file that is written has a later time than its birth. One that has an earlier time was given it by a tool. */
export const hasCopiedTime = (stat: BigIntStats): boolean => stat.mtimeNs < stat.birthtimeNs;

export const hasSeal = (stat: BigIntStats): boolean => isSealed(Number(stat.mode));

/** Whether there may be a hole, given that one of the blocks may hold attributes. */
export const mayHaveHole = (size: number, allocated: number, hasAttributes: boolean): boolean =>
  allocated - (hasAttributes ? ATTRIBUTE_BYTES : 0) < size;

/** Whether the file has no more blocks than a stub that keeps `kept` bytes, and too few for its size. */
export function hasStubsBlocks(stat: BigIntStats, kept: number): boolean {
  const allocated = allocatedBytes(stat);
  const block = Number(stat.blksize);
  return allocated < Number(stat.size) && allocated <= Math.ceil(kept / block) * block + ATTRIBUTE_BYTES;
}

/** How many of their last parts two paths share. */
export function sharedEnding(a: ByteString, b: ByteString): number {
  const ours = a.split('/').reverse();
  const theirs = b.split('/').reverse();
  const differing = ours.findIndex((part, at) => part !== theirs[at]);
  return differing < 0 ? ours.length : differing;
}

/**
 * Anyone can put a marker, a size and a time on a file that they may write. So on such evidence a file gets content
 * only if it belongs to that content's owner or to root, and if nobody else who may write it gains a right to read.
 */
export function mayReceive(stat: BigIntStats, former: Pick<StubRecord, 'uid' | 'gid' | 'mode'>): boolean {
  const mode = Number(stat.mode);
  if (![0, former.uid].includes(Number(stat.uid))) return false;
  if ((mode & 0o022) === 0) return true;
  const allowed = Number(stat.gid) === former.gid ? former.mode : former.mode & ~0o070;
  return (mode & 0o044 & ~allowed) === 0;
}
