// The directories that a walk has read: a hash set in memory that its threads share.
import type { Stat } from '../posix/statx.js';

const SLOT_BYTES = 8;
const FIRST_SLOTS = 1 << 17;
const MAX_LOAD = 0.7;

export interface Claims {
  slots: BigUint64Array;
  /** Set once the table may not grow. It then answers for the directories that it holds, and takes no more. */
  isFull: boolean;
}

const tableOf = (slots: number): BigUint64Array => new BigUint64Array(new SharedArrayBuffer(slots * SLOT_BYTES));

export function newClaims(): Claims {
  return { slots: tableOf(FIRST_SLOTS), isFull: false };
}

/** Returns false if the directory has been claimed before. Its birth time tells it from one that had its inode. */
export function claim(claims: Claims, stat: Stat): boolean {
  const birth = BigInt(stat.birthTime);
  return insert(claims, BigInt.asUintN(64, (BigInt(stat.inode) + birth * 0xc2b2ae3d27d4eb4fn) * 0x9e3779b97f4a7c15n));
}

function insert({ slots, isFull }: Claims, key: bigint): boolean {
  const mask = slots.length - 1;
  for (let at = Number(key >> 33n) & mask; ; at = (at + 1) & mask) {
    const found = isFull ? Atomics.load(slots, at) : Atomics.compareExchange(slots, at, 0n, key);
    if (found === 0n) return true;
    if (found === key) return false;
  }
}

export function hasRoom({ slots, isFull }: Claims, count: number): boolean {
  return isFull || count <= slots.length * MAX_LOAD;
}

/** No thread may use `claims` meanwhile. */
export function grown(claims: Claims, maxBytes: number): Claims {
  // While it is copied, both tables exist.
  if (3 * claims.slots.byteLength > maxBytes) return { ...claims, isFull: true };
  const larger = { slots: tableOf(2 * claims.slots.length), isFull: false };
  for (const key of claims.slots) if (key !== 0n) insert(larger, key);
  return larger;
}
