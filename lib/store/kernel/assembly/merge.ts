// Merges sorted stretches of rows. A list is an array of 32-bit row addresses.
import { compareBytes } from './bytes';
import { KEY, KEY_LENGTH, MODIFY, NUMBERS, ROW_SIZE, spanStart } from './layout';
import { compareKeys, hashRow } from './rows';

export let listedHash: u64 = 0;

function compareToBound(row: usize, bound: i64): i32 {
  return compareBytes(row + KEY, load<u32>(row, KEY_LENGTH), spanStart(bound), u32(bound));
}

/** Lists the rows with `low <= key < high`; an empty bound is open. Returns how many, or -1 for damaged data. */
export function listRows(start: usize, end: usize, low: i64, high: i64, list: usize): i32 {
  let count = 0;
  let isInside = false;
  listedHash = 0;
  for (let row = start; row < end; row += load<u32>(row, ROW_SIZE)) {
    const size = load<u32>(row, ROW_SIZE);
    if (size <= u32(KEY) || size > end - row || load<u32>(row, KEY_LENGTH) > size - KEY) return -1;
    isInside = isInside || compareToBound(row, low) >= 0;
    if (!isInside) continue;
    if (u32(high) > 0 && compareToBound(row, high) >= 0) break;
    store<u32>(list + 4 * count++, row);
    listedHash += hashRow(row);
  }
  return count;
}

/** Merges the neighbouring lists `start..middle` and `middle..end` into `to`. */
export function mergeLists(start: usize, middle: usize, end: usize, to: usize): void {
  let left = start;
  let right = middle;
  let out = to;
  for (; left < middle && right < end; out += 4) {
    const a = load<u32>(left);
    const b = load<u32>(right);
    if (compareKeys(a, b) <= 0) {
      store<u32>(out, a);
      left += 4;
    } else {
      store<u32>(out, b);
      right += 4;
    }
  }
  memory.copy(out, left, middle - left);
  memory.copy(out + middle - left, right, end - right);
}

/** Of rows with one path, keeps the one modified last. The choice does not depend on the order of the listing. */
export function dropRepeats(list: usize, count: u32): u32 {
  let last = list;
  for (let at = list + 4; at < list + count * 4; at += 4) {
    const kept = load<u32>(last);
    const row = load<u32>(at);
    if (load<u32>(row, KEY_LENGTH) !== load<u32>(kept, KEY_LENGTH) || compareKeys(kept, row) !== 0) last += 4;
    else if (!supersedes(row, kept)) continue;
    store<u32>(last, row);
  }
  return min(count, u32(last - list) / 4 + 1);
}

function supersedes(a: usize, b: usize): bool {
  const aTime = load<i64>(a, NUMBERS + MODIFY * 8);
  const bTime = load<i64>(b, NUMBERS + MODIFY * 8);
  if (aTime !== bTime) return aTime > bTime;
  return compareBytes(a, load<u32>(a, ROW_SIZE), b, load<u32>(b, ROW_SIZE)) > 0;
}
