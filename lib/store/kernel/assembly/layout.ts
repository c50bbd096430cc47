// Rows and tables, which ../layout.ts explains. The build makes the module `constants` from that file.
import { KEY, KEY_LENGTH, SLOT_BYTES } from './constants';

export * from './constants';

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
