// Sorts rows by tld and key with multikey quicksort. An item is eight cached bytes of the string, then the row's address.
import { commonPrefix, copy } from './bytes';
import { KEY, KEY_LENGTH, ROW_SIZE, TLD_LENGTH } from './layout';
import { compareKeys, hashRow, tldOf } from './rows';

const ITEM: usize = 16;
const ROW = 8;

let random: u32 = 1;

/** `items` needs 16 bytes a row. */
export function sortRows(start: usize, end: usize, items: usize): void {
  let item = items;
  for (let row = start; row < end; row += load<u32>(row, ROW_SIZE), item += ITEM) store<u32>(item, row, ROW);
  cacheWords(items, item, true, 0);
  sortItems(items, item, true, 0);
}

/** Makes items of a list of rows that is in order already. */
export function listItems(list: usize, count: u32, items: usize): void {
  for (let at: u32 = 0; at < count; at++) store<u32>(items + at * ITEM, load<u32>(list + at * 4), ROW);
}

function cacheWords(low: usize, high: usize, byTld: bool, depth: u32): void {
  for (let item = low; item < high; item += ITEM) {
    const row = usize(load<u32>(item, ROW));
    const left = i32(byTld ? u32(load<u16>(row, TLD_LENGTH)) : load<u32>(row, KEY_LENGTH)) - i32(depth);
    const word = load<u64>((byTld ? tldOf(row) : row + KEY) + depth);
    store<u64>(item, bswap<u64>(left >= 8 ? word : word & ((u64(1) << u64(max(left, 0) * 8)) - 1)));
  }
}

function pick(low: usize, high: usize): u64 {
  random = random * 1664525 + 1013904223;
  return load<u64>(low + usize((u64(random) * u64((high - low) / ITEM)) >> 32) * ITEM);
}

/** Moves items whose word is below `limit` to the front, without a branch to mispredict. */
function partition(low: usize, high: usize, limit: u64): usize {
  let front = low;
  for (let item = low; item < high; item += ITEM) {
    const moved = v128.load(item);
    const isBelow = load<u64>(item) < limit;
    v128.store(item, v128.load(front));
    v128.store(front, moved);
    front += usize(isBelow) * ITEM;
  }
  return front;
}

function sortItems(start: usize, end: usize, startByTld: bool, startDepth: u32): void {
  let low = start;
  let high = end;
  let byTld = startByTld;
  let depth = startDepth;
  while (high - low > ITEM) {
    if (!byTld && high - low <= 8 * ITEM) {
      insertionSort(low, high);
      return;
    }
    const a = pick(low, high);
    const b = pick(low, high);
    const pivot = max(min(a, b), min(max(a, b), pick(low, high)));
    const equal = partition(low, high, pivot);
    const above = pivot === u64.MAX_VALUE ? high : partition(equal, high, pivot + 1);
    sortItems(low, equal, byTld, depth);
    sortItems(above, high, byTld, depth);
    // A word of zeros lies past the end of the key, so these rows have the same path.
    if (!byTld && pivot === 0) return;
    low = equal;
    high = above;
    depth += 8;
    if (byTld && (pivot & 0xff) === 0) {
      byTld = false;
      depth = 0;
    }
    if (high - low <= ITEM) return;
    // All paths of a tld share a long start, which one pass can skip.
    if (depth === 0) depth = sharedLength(low, high);
    cacheWords(low, high, byTld, depth);
  }
}

function sharedLength(low: usize, high: usize): u32 {
  const first = usize(load<u32>(low, ROW));
  let length = load<u32>(first, KEY_LENGTH);
  for (let item = low + ITEM; item < high; item += ITEM) {
    const row = usize(load<u32>(item, ROW));
    length = commonPrefix(first + KEY, row + KEY, min(length, load<u32>(row, KEY_LENGTH)));
  }
  return length;
}

function insertionSort(low: usize, high: usize): void {
  for (let next = low + ITEM; next < high; next += ITEM) {
    const moved = v128.load(next);
    const word = load<u64>(next);
    const row = load<u32>(next, ROW);
    let item = next;
    for (; item > low; item -= ITEM) {
      const before = load<u64>(item - ITEM);
      if (before < word || (before === word && compareKeys(load<u32>(item - ITEM, ROW), row) <= 0)) break;
      v128.store(item, v128.load(item - ITEM));
    }
    v128.store(item, moved);
  }
}

/** The bytes and the fingerprint of the last block. */
export let blockBytes: u32 = 0;
export let blockHash: u64 = 0;

/** Copies sorted rows to `to` until the tld changes or `limit` bytes are reached. Returns how many. */
export function gatherBlock(items: usize, count: u32, to: usize, limit: u32): u32 {
  const first = usize(load<u32>(items, ROW));
  let taken: u32 = 0;
  blockBytes = 0;
  blockHash = 0;
  for (; taken < count && blockBytes < limit; taken++) {
    const row = usize(load<u32>(items + taken * ITEM, ROW));
    if (!hasSameTld(first, row)) break;
    const size = load<u32>(row, ROW_SIZE);
    copy(to + blockBytes, row, size);
    blockBytes += size;
  }
  // A loop of its own, so that the cache misses of the first can overlap.
  for (let row = to; row < to + blockBytes; row += load<u32>(row, ROW_SIZE)) blockHash += hashRow(row);
  return taken;
}

function hasSameTld(a: usize, b: usize): bool {
  const length = u32(load<u16>(a, TLD_LENGTH));
  return length === u32(load<u16>(b, TLD_LENGTH)) && commonPrefix(tldOf(a), tldOf(b), length) === length;
}
