// These read and write up to 15 bytes past their ranges. Every allocation leaves room for that.

export function commonPrefix(a: usize, b: usize, limit: u32): u32 {
  for (let at: u32 = 0; at < limit; at += 16) {
    const different = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (different) return min(at + u32(ctz(different)), limit);
  }
  return limit;
}

export function compareBytes(a: usize, aLength: u32, b: usize, bLength: u32): i32 {
  const shorter = min(aLength, bLength);
  const same = commonPrefix(a, b, shorter);
  return same < shorter ? i32(load<u8>(a + same)) - i32(load<u8>(b + same)) : i32(aLength - bLength);
}

/** For short strings this beats memory.copy, which leaves WebAssembly for each call. */
export function copy(to: usize, from: usize, length: u32): void {
  for (let at: u32 = 0; at < length; at += 16) v128.store(to + at, v128.load(from + at));
}

export function mix(value: u64): u64 {
  const product = value * 0x9e3779b97f4a7c15;
  return (product ^ (product >> 32)) * 0xd6e8feb86659fd93;
}

export function hashBytes(start: usize, length: u32): u64 {
  let hash = u64(length);
  let at: u32 = 0;
  for (; at + 8 <= length; at += 8) hash = mix(hash ^ load<u64>(start + at));
  return mix(hash ^ (load<u64>(start + at) & ((u64(1) << u64((length - at) * 8)) - 1)));
}

export function isUtf8(start: usize, end: usize): bool {
  for (let at = start; at < end; ) {
    const lead = u32(load<u8>(at++));
    if (lead < 0x80) continue;
    if (lead < 0xc2 || lead > 0xf4) return false;
    const more: u32 = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    if (at + more > end) return false;
    let code = lead & (0x3f >> more);
    for (let n: u32 = 0; n < more; n++) {
      const next = u32(load<u8>(at++));
      if ((next & 0xc0) !== 0x80) return false;
      code = (code << 6) | (next & 0x3f);
    }
    if (more === 2 && (code < 0x800 || (code >= 0xd800 && code < 0xe000))) return false;
    if (more === 3 && (code < 0x10000 || code > 0x10ffff)) return false;
  }
  return true;
}

export function countLines(start: usize, end: usize): u32 {
  let count: u32 = 0;
  for (let at = start; at < end; at += 16) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(10)));
    count += popcnt(end - at < 16 ? found & ((1 << i32(end - at)) - 1) : found);
  }
  return count;
}

/** Whether the bytes hold "/.sn" or "/.zf", as a path in a snapshot folder does. It reads up to 18 bytes beyond `end`. */
export function hasDotName(start: usize, end: usize): bool {
  for (let at = start; at < end; at += 16) {
    const dots = v128.and(i8x16.eq(v128.load(at), i8x16.splat(0x2f)), i8x16.eq(v128.load(at, 1), i8x16.splat(0x2e)));
    for (let bits = i8x16.bitmask(dots); bits !== 0; bits &= bits - 1) {
      const letters = load<u16>(at + ctz(bits), 2);
      if (letters === 0x6e73 || letters === 0x667a) return true;
    }
  }
  return false;
}
