import { commonPrefix, compareBytes, mix } from './bytes';
import { KEY, KEY_LENGTH, labelsOf, ROW_SIZE, TEXT_LENGTH, TLD_LENGTH, TLD_START } from './layout';

const SLASH = 0x2f;

let roots: usize = 0;
let seed: u64 = 0;

/** `list` holds each root with its closing slash after a 32-bit length, longest first, and ends with length 0. */
export function setRoots(list: usize): void {
  roots = list;
}

export function setSeed(value: u64): void {
  seed = value;
}

/** Completes a row whose labels stop at `end`. Returns the row's size, or 0 if its tld is absurdly long. */
export function finishRow(row: usize, end: usize): u32 {
  const size = (u32(end - row) + 7) & ~7;
  store<u64>(end, 0);
  store<u32>(row, size, ROW_SIZE);
  store<u32>(row, 0, TLD_START);
  const length = load<u32>(row, TEXT_LENGTH);
  for (let root = roots, start = load<u32>(root); start > 0; root += 4 + start, start = load<u32>(root)) {
    if (start > length || commonPrefix(row + KEY, root + 4, start) < start) continue;
    let stop = start;
    while (stop < length && load<u8>(row + stop, KEY) !== SLASH) stop++;
    if (stop > 0xffff) return 0;
    if (stop < length || isDirectory(row)) {
      store<u16>(row, start, TLD_START);
      store<u16>(row, stop - start, TLD_LENGTH);
    }
    break;
  }
  return size;
}

export function isDirectory(row: usize): bool {
  const pool = labelsOf(row);
  const mode = pool + 1 + load<u8>(pool);
  if (load<u8>(mode) > 0) return load<u8>(mode, 1) === 0x64;
  const misc = mode + 1;
  for (let at: u32 = load<u8>(misc); at > 0; at--) if (load<u8>(misc + at) === 0x44) return true;
  return false;
}

/** A tld's fingerprint is the sum of these, so it does not depend on the order of the listing. */
export function hashRow(row: usize): u64 {
  const end = row + load<u32>(row, ROW_SIZE);
  let even = seed;
  let odd = ~seed;
  let at = row;
  for (; at + 16 <= end; at += 16) {
    even = mix(even ^ load<u64>(at));
    odd = mix(odd ^ load<u64>(at, 8));
  }
  if (at < end) even = mix(even ^ load<u64>(at));
  return mix(mix(even) + rotl(odd, 32));
}

export function compareKeys(a: usize, b: usize): i32 {
  return compareBytes(a + KEY, load<u32>(a, KEY_LENGTH), b + KEY, load<u32>(b, KEY_LENGTH));
}

export function tldOf(row: usize): usize {
  return row + KEY + load<u16>(row, TLD_START);
}
