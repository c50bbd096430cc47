// The inverse of encode.ts. Each reader fills 64-bit cells, and may fill up to 128 more than asked.
import { copy, hashBytes } from './bytes';
import { NULL, span, spanStart } from './layout';

let input: usize = 0;

function takeVarint(): u64 {
  let value: u64 = 0;
  for (let shift: u64 = 0; shift < 70; shift += 7) {
    const byte = load<u8>(input++);
    value |= u64(byte & 0x7f) << shift;
    if (byte < 0x80) break;
  }
  return value;
}

function takeSigned(): i64 {
  const value = takeVarint();
  return i64(value >> 1) ^ -i64(value & 1);
}

function unpack(count: u32, width: u32, cells: usize): void {
  const from = input;
  const mask = width === 64 ? u64.MAX_VALUE : (u64(1) << width) - 1;
  for (let at: u32 = 0, bit: u32 = 0; at < count; at++, bit += width) {
    let value = load<u64>(from + (bit >> 3)) >> u64(bit & 7);
    if (width > 56 && (bit & 7) > 0) value |= u64(load<u8>(from + (bit >> 3), 8)) << u64(64 - (bit & 7));
    store<u64>(cells + at * 8, value & mask);
  }
  input += (count * width) / 8;
}

export function decodeHybrid(from: usize, count: u32, width: u32, cells: usize): void {
  input = from;
  for (let done: u32 = 0; done < count; ) {
    const header = u32(takeVarint());
    const length = header & 1 ? (header >> 1) * 8 : header >> 1;
    if (length === 0 || length > count - done + 7) unreachable();
    if (header & 1) unpack(length, width, cells + done * 8);
    else {
      const value = load<u64>(input) & ((u64(1) << width) - 1);
      input += (width + 7) / 8;
      for (let at = done; at < done + length; at++) store<u64>(cells + at * 8, value);
    }
    done += length;
  }
}

export function decodeDeltas(from: usize, count: u32, cells: usize): usize {
  input = from;
  if (takeVarint() !== 128 || takeVarint() !== 4 || takeVarint() !== u64(count)) unreachable();
  let value = takeSigned();
  store<i64>(cells, value);
  for (let done: u32 = 1; done < count; ) {
    const least = takeSigned();
    const widths = input;
    input += 4;
    for (let part = 0; part < 4 && done < count; part++, done += 32) {
      unpack(32, load<u8>(widths + part), cells + done * 8);
      for (let at = cells + done * 8; at < cells + (done + 32) * 8; at += 8) {
        value += least + load<i64>(at);
        store<i64>(at, value);
      }
    }
  }
  return input;
}

/** Rebuilds the strings between `to` and `limit`. */
export function decodePrefixed(from: usize, count: u32, spans: usize, rests: usize, to: usize, limit: usize): void {
  let rest = decodeDeltas(decodeDeltas(from, count, spans), count, rests);
  let previous = to;
  let out = to;
  for (let at: u32 = 0; at < count * 8; at += 8) {
    const shared = load<u32>(spans + at);
    const length = load<u32>(rests + at);
    if (shared > out - previous || u64(out) + u64(shared) + u64(length) > u64(limit)) unreachable();
    copy(out, previous, shared);
    copy(out + shared, rest, length);
    store<i64>(spans + at, span(out, shared + length));
    rest += length;
    previous = out;
    out += shared + length;
  }
}

export function decodePlainStrings(from: usize, count: u32, spans: usize): void {
  for (let at: u32 = 0, text = from; at < count; at++, text += 4 + load<u32>(text)) {
    store<i64>(spans + at * 8, span(text + 4, load<u32>(text)));
  }
}

/** Replaces labels by hashes that compare across files. The lowest bit says whether the label holds `marker`. */
export function hashLabels(spans: usize, count: u32, marker: u8): void {
  for (let at = spans; at < spans + count * 8; at += 8) {
    const start = spanStart(load<i64>(at));
    const length = load<u32>(at);
    let isMarked = false;
    for (let char = start; char < start + length; char++) isMarked = isMarked || load<u8>(char) === marker;
    store<u64>(at, ((hashBytes(start, length) >> 2) << 1) | u64(isMarked));
  }
}

export function lookUp(cells: usize, count: u32, dictionary: usize): void {
  for (let at = cells; at < cells + count * 8; at += 8) store<i64>(at, load<i64>(dictionary + load<u32>(at) * 8));
}

/** Returns how many cells are not null. If that is all of them, `levels` may be left alone. */
export function decodeLevels(from: usize, count: u32, levels: usize): u32 {
  input = from;
  if (takeVarint() === u64(count * 2) && load<u8>(input) === 1) return count;
  decodeHybrid(from, count, 1, levels);
  let present: u32 = 0;
  for (let at: u32 = 0; at < count; at++) present += load<u32>(levels + at * 8);
  return present;
}

export function restoreNulls(cells: usize, present: u32, levels: usize, count: u32): void {
  for (let at = count, left = present; at > left; at--) {
    store<i64>(cells + (at - 1) * 8, load<u32>(levels + (at - 1) * 8) ? load<i64>(cells + --left * 8) : NULL);
  }
}
