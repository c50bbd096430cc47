// The two shapes in which the kernel holds data. ../layout.ts states the same numbers for JavaScript.

// A row: this header, twelve 64-bit numbers, the key, four labels (a length byte and text), zeros to a multiple of 8.
// The key is the path as text. For a path that is not UTF-8, a NUL and the exact bytes follow.
export const ROW_SIZE = 0;
export const KEY_LENGTH = 4;
export const TEXT_LENGTH = 8;
export const TLD_START = 12;
export const TLD_LENGTH = 14;
export const NUMBERS = 16;
export const KEY = 112;

// A table: one array of 64-bit cells for each of these slots.
export const SIZE = 0;
export const KBALLOC = 1;
export const ACCESS = 2;
export const MODIFY = 4;
export const CHANGE = 5;
export const UID = 6;
export const GID = 7;
export const INODE = 8;
export const GENERATION = 9;
export const HEAT = 11;
export const POOL = 12;
export const MODE = 13;
export const MISC = 14;
export const PATH = 16;
export const PATH_BYTES = 17;

export const NUMBER_COUNT = 12;
export const LABEL_COUNT = 4;
// With room for decoders to overshoot, and not a power of two, or all slots of a row would compete for one cache set.
export const SLOT_BYTES = 65536 * 8 + 1344;

export const NULL: i64 = i64.MIN_VALUE;

export function cell(table: usize, slot: i32): i64 {
  return load<i64>(table + slot * SLOT_BYTES);
}

/** A string in a cell: its address in the high half, its length in the low. */
export function span(start: usize, length: u32): i64 {
  return (i64(start) << 32) | i64(length);
}

export function spanStart(value: i64): usize {
  return usize(value >>> 32);
}

export function labelsOf(row: usize): usize {
  return row + KEY + load<u32>(row, KEY_LENGTH);
}

/** Adds to a total kept as two halves: a few sparse files are enough to overflow 64 bits. */
export function addWide(total: usize, value: i64): void {
  if (value === NULL) return;
  store<i64>(total, load<i64>(total) + (value & 0xffffffff));
  store<i64>(total, load<i64>(total, 8) + (value >> 32), 8);
}
