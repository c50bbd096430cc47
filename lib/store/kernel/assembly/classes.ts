// Puts a file of a table in the classes of snapshot/classes.ts, packed into one number.
import { ACCESS, AGE_BOUNDS, cell, MISC, MODE, MODIFY, NULL, SIZE, SIZE_BOUNDS, spanStart } from './layout';

/** Each class takes four bits, with this value if it is not known. */
export const UNKNOWN = 15;
export const AGE_SHIFT = 0;
export const STATE_SHIFT = 4;
export const COLD_BIT = 1 << 8;
export const SIZE_SHIFT = 12;

let bounds: usize = 0;

/** `list` has the time before which a file is cold, those that start each older class of age, and the sizes likewise. */
export function setClassBounds(list: usize): void {
  bounds = list;
}

function hasFlag(label: i64, flag: u8): bool {
  if (label === NULL) return false;
  for (let at = spanStart(label); at < spanStart(label) + u32(label); at++) if (load<u8>(at) === flag) return true;
  return false;
}

export function isFolder(row: usize): bool {
  const mode = cell(row, MODE);
  return mode === NULL ? hasFlag(cell(row, MISC), 0x44) : load<u8>(spanStart(mode)) === 0x64;
}

export function classOf(row: usize): u32 {
  const used = max(cell(row, ACCESS), cell(row, MODIFY));
  const size = cell(row, SIZE);
  const misc = cell(row, MISC);
  let age = 0;
  let sizeClass = 0;
  for (let at = 1; at <= AGE_BOUNDS; at++) age += i32(used < load<i64>(bounds + at * 8));
  for (let at = 1; at <= SIZE_BOUNDS; at++) sizeClass += i32(size >= load<i64>(bounds + (AGE_BOUNDS + at) * 8));
  const state = misc === NULL ? UNKNOWN : hasFlag(misc, 0x56) ? 2 : i32(hasFlag(misc, 0x4d));
  const ofTime = used === NULL ? UNKNOWN << AGE_SHIFT : (age << AGE_SHIFT) | (used < load<i64>(bounds) ? COLD_BIT : 0);
  return ofTime | (state << STATE_SHIFT) | ((size === NULL ? UNKNOWN : sizeClass) << SIZE_SHIFT);
}
