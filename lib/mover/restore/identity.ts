// Whether something that was recorded is the file, and the version of it, that a snapshot saw.
import type { BigIntStats } from 'node:fs';
import { inodeNumber } from '../catalogue/item.js';
import { uuidFrom } from '../hsm/remote/objects.js';
import { inodeOf } from '../hsm/stub/record.js';
import type { Row } from './rows.js';

/** Scanners cut or round the last microsecond. */
export function isSameTime(microseconds: bigint, nanoseconds: bigint | string): boolean {
  const ahead = BigInt(nanoseconds) - microseconds * 1000n;
  return ahead >= -500n && ahead < 1000n;
}

/** Nothing has been done to this inode since the scan: any change moves its ctime. */
export function isAsScanned(row: Row, stat: BigIntStats): boolean {
  return row.change !== undefined && isSameTime(row.change, stat.ctimeNs) && isSameInode(row, inodeOf(stat)) === true;
}

/** `inode` is as in a stub's record. Undefined if one of the two does not say. */
export function isSameInode({ inode: number, create }: Row, inode: string | undefined): boolean | undefined {
  if (!inode || number === undefined) return undefined;
  const born = inode.split('@')[1] ?? '0';
  return inodeNumber(inode) === String(number) && (create === undefined || born === '0' || isSameTime(create, born));
}

/**
 * The first release's objects do not record their file's inode, but the UUID of a file's first version is made from it.
 * The snapshot lacks only the nanoseconds of the birth time.
 */
export function wasStoredFrom({ inode, create }: Row, uuid: string, sha512: string, mtime: string): boolean {
  if (inode === undefined) return false;
  const isBornAt = (born: bigint): boolean => uuidFrom(`${inode}@${born}`, mtime, sha512, '') === uuid;
  if (create === undefined) return isBornAt(0n);
  // A file that was written at once has one time for both.
  if (isSameTime(create, mtime) && isBornAt(BigInt(mtime))) return true;
  for (let born = create * 1000n; born < (create + 1n) * 1000n; born++) if (isBornAt(born)) return true;
  return false;
}
