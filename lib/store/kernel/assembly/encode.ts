// Parquet's value encodings. Input is an array of 64-bit cells; each writer returns the end of its output.
import { commonPrefix, copy } from './bytes';
import { NULL, spanStart } from './layout';

const deltas = memory.data(128 * 8, 16);

export let lowest: i64 = 0;
export let highest: i64 = 0;

/** Returns whether the column is all values or all nulls, as nearly every one is. */
function findRange(cells: usize, count: u32): bool {
  let low = i64.MAX_VALUE;
  let high = NULL;
  for (let at = cells; at < cells + count * 8; at += 8) {
    low = min(low, load<i64>(at));
    high = max(high, load<i64>(at));
  }
  lowest = low;
  highest = high;
  return low !== NULL || high === NULL;
}

/** Moves the values to the front and returns their count. In a mixed column, `levels` gets 1 for a value and 0 for a null. */
export function dropNulls(cells: usize, count: u32, levels: usize): u32 {
  if (findRange(cells, count)) return highest === NULL ? 0 : count;
  let kept: u32 = 0;
  for (let at: u32 = 0; at < count; at++) {
    const value = load<i64>(cells + at * 8);
    store<i64>(levels + at * 8, i64(value !== NULL));
    if (value !== NULL) store<i64>(cells + kept++ * 8, value);
  }
  findRange(cells, kept);
  return kept;
}

export function totalLength(spans: usize, count: u32): u32 {
  let total: u32 = 0;
  for (let at: u32 = 0; at < count; at++) total += load<u32>(spans + at * 8);
  return total;
}

/** Fills `distinct` and `codes`, and returns the number of distinct values, or 0 if there are more than `limit`. */
export function buildDictionary(
  cells: usize,
  count: u32,
  limit: u32,
  distinct: usize,
  codes: usize,
  table: usize,
): u32 {
  const bits = 33 - clz(limit);
  memory.fill(table, 0, 4 << bits);
  let size: u32 = 0;
  let previous = NULL;
  let code: u32 = 0;
  for (let at: u32 = 0; at < count; at++) {
    const value = load<i64>(cells + at * 8);
    if (value !== previous) {
      let slot = u32((u64(value) * 0x9e3779b97f4a7c15) >> u64(64 - bits));
      for (code = load<u32>(table + slot * 4); code > 0; code = load<u32>(table + slot * 4)) {
        if (load<i64>(distinct + (code - 1) * 8) === value) break;
        slot = (slot + 1) & ((1 << bits) - 1);
      }
      if (code === 0) {
        if (size === limit) return 0;
        store<i64>(distinct + size * 8, value);
        code = ++size;
        store<u32>(table + slot * 4, code);
      }
      previous = value;
    }
    store<i64>(codes + at * 8, code - 1);
  }
  return size;
}

function putVarint(to: usize, value: u64): usize {
  let out = to;
  let rest = value;
  for (; rest >= 0x80; rest >>= 7) store<u8>(out++, u8(rest) | 0x80);
  store<u8>(out, u8(rest));
  return out + 1;
}

function putSigned(to: usize, value: i64): usize {
  return putVarint(to, (value << 1) ^ (value >> 63));
}

/** Packs `count` values of `width` bits, and pads with zeros to `padded` values. */
function pack(cells: usize, count: u32, padded: u32, width: u32, to: usize): usize {
  let out = to;
  let pending: u64 = 0;
  let filled: u32 = 0;
  for (let at: u32 = 0; at < padded; at++) {
    const value = at < count ? load<u64>(cells + at * 8) : 0;
    pending |= value << filled;
    filled += width;
    if (filled < 64) continue;
    store<u64>(out, pending);
    out += 8;
    filled -= 64;
    pending = filled > 0 ? value >> u64(width - filled) : 0;
  }
  store<u64>(out, pending);
  return out + filled / 8;
}

function putPacked(cells: usize, count: u32, width: u32, to: usize): usize {
  if (count === 0) return to;
  const groups = (count + 7) / 8;
  return pack(cells, count, groups * 8, width, putVarint(to, groups * 2 + 1));
}

export function encodeRun(count: u32, value: i64, width: u32, to: usize): usize {
  const out = putVarint(to, count * 2);
  store<u32>(out, u32(value));
  return out + (width + 7) / 8;
}

/** The hybrid of run lengths and bit packing. */
export function encodeHybrid(cells: usize, count: u32, width: u32, to: usize): usize {
  let out = to;
  let unwritten: u32 = 0;
  for (let at: u32 = 0; at < count; ) {
    const value = load<i64>(cells + at * 8);
    let run: u32 = 1;
    while (at + run < count && load<i64>(cells + (at + run) * 8) === value) run++;
    if (run < 16) {
      at += 8;
      continue;
    }
    out = encodeRun(run, value, width, putPacked(cells + unwritten * 8, at - unwritten, width, out));
    at += run;
    unwritten = at;
  }
  return putPacked(cells + unwritten * 8, count - unwritten, width, out);
}

/** DELTA_BINARY_PACKED, in blocks of four miniblocks of 32. */
export function encodeDeltas(cells: usize, count: u32, to: usize): usize {
  let out = putSigned(putVarint(putVarint(putVarint(to, 128), 4), count), load<i64>(cells));
  for (let first: u32 = 1; first < count; first += 128) {
    const size = min<u32>(128, count - first);
    let least = i64.MAX_VALUE;
    for (let at: u32 = 0; at < size; at++) {
      const delta = load<i64>(cells + (first + at) * 8) - load<i64>(cells + (first + at - 1) * 8);
      store<i64>(deltas + at * 8, delta);
      least = min(least, delta);
    }
    const widths = putSigned(out, least);
    store<u32>(widths, 0);
    out = widths + 4;
    for (let start: u32 = 0; start < size; start += 32) {
      const length = min<u32>(32, size - start);
      let allBits: u64 = 0;
      for (let at = deltas + start * 8; at < deltas + (start + length) * 8; at += 8) {
        store<i64>(at, load<i64>(at) - least);
        allBits |= load<u64>(at);
      }
      const width = 64 - u32(clz(allBits));
      store<u8>(widths + start / 32, width);
      out = pack(deltas + start * 8, length, 32, width, out);
    }
  }
  return out;
}

/** DELTA_BYTE_ARRAY: each string as the length shared with the one before, and the rest. */
export function encodePrefixed(spans: usize, count: u32, shared: usize, rests: usize, to: usize): usize {
  let previous: i64 = 0;
  for (let at: u32 = 0; at < count * 8; at += 8) {
    const value = load<i64>(spans + at);
    let same = commonPrefix(spanStart(previous), spanStart(value), min(u32(previous), u32(value)));
    // Some readers check the rest alone for valid UTF-8, so it starts on a whole character.
    while (same > 0 && same < u32(value) && (load<u8>(spanStart(value) + same) & 0xc0) === 0x80) same--;
    store<i64>(shared + at, same);
    store<i64>(rests + at, u32(value) - same);
    previous = value;
  }
  let out = encodeDeltas(rests, count, encodeDeltas(shared, count, to));
  for (let at: u32 = 0; at < count * 8; at += 8) {
    copy(out, spanStart(load<i64>(spans + at)) + load<u32>(shared + at), load<u32>(rests + at));
    out += load<u32>(rests + at);
  }
  return out;
}

export function encodePlainStrings(spans: usize, count: u32, to: usize): usize {
  let out = to;
  for (let at: u32 = 0; at < count; at++) {
    const value = load<i64>(spans + at * 8);
    store<u32>(out, u32(value));
    copy(out + 4, spanStart(value), u32(value));
    out += 4 + u32(value);
  }
  return out;
}
