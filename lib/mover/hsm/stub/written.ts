// Tells a stub that was written to from one that was only touched, without recalling it.
import { type BigIntStats, statfsSync } from 'node:fs';
import { hasBlocksAfter, hasBytesAfter } from '../content/zeros.js';
import { glance } from './glance.js';
import { ATTRIBUTE_BYTES, allocatedBytes, hasSizeAndTime } from './likeness.js';
import { inodeOf, type StubRecord } from './record.js';

const TMPFS = 0x01021994;

export interface SeenStub {
  /** A path whose last part is not followed, or a `/proc/self/fd` link. */
  file: Buffer | string;
  stat: BigIntStats;
  /** Whether it has a record or a marker, which may take up a block. */
  hasAttributes: boolean;
}

/** `fits` says that it has the stub's time. A write within the bytes that the stub keeps does not show. */
export function showsWrite(seen: SeenStub, stub: StubRecord, fits: boolean): boolean {
  const { file, stat } = seen;
  if (Number(stat.size) !== stub.size) return true;
  if (stub.phase !== 'migrated' || gainedBytes(stat, stub) <= 0) return false;
  if (!fits) return glance(file, stat, (fd) => hasBlocksAfter(fd, stub.kept)) ?? hasGainedBlocks(seen, stub);
  // The writer may have put the time back. Zeros alone are what a copying tool leaves.
  const hasGrown = hasOwnCount(stat, stub) && hasGainedBlocks(seen, stub);
  return hasGrown && glance(file, stat, (fd) => hasBytesAfter(fd, stub.kept)) === true;
}

/** Whether a file with this record is a stub that has another time, and for certain no other change. */
export function isMerelyTouched(file: Buffer | string, stat: BigIntStats, record: StubRecord): boolean {
  if (record.phase !== 'migrated' || record.kept > 0 || hasSizeAndTime(stat, record)) return false;
  return !showsWrite({ file, stat, hasAttributes: true }, record, false);
}

const hasOwnCount = (stat: BigIntStats, stub: StubRecord): boolean =>
  stub.blocks !== undefined && stub.inode === inodeOf(stat);

function gainedBytes(stat: BigIntStats, { kept }: StubRecord): number {
  const block = Number(stat.blksize);
  return allocatedBytes(stat) - Math.ceil(kept / block) * block;
}

function hasGainedBlocks({ file, stat, hasAttributes }: SeenStub, stub: StubRecord): boolean {
  if (hasOwnCount(stat, stub)) return Number(stat.blocks) > (stub.blocks ?? 0);
  if (gainedBytes(stat, stub) > Math.min(Number(stat.blksize), ATTRIBUTE_BYTES)) return true;
  return !hasAttributes || statfsSync(file).type === TMPFS;
}
