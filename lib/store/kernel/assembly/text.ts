// Decodes the two texts of a line, its SHOW text and its path. Each function returns 0 for anything unusual.
import { isUtf8 } from './bytes';

const PERCENT: u8 = 0x25;
const BACKSLASH: u8 = 0x5c;
/** " -- " as a little-endian word. */
const SEPARATOR: u32 = 0x202d2d20;

/** Where the last decoded text ends. */
export let textEnd: usize = 0;

/** The value of each hex digit, and -1 for any other byte. */
const HEX_DIGITS = memory.data(256);
memory.fill(HEX_DIGITS, 0xff, 256);
for (let digit = 0; digit < 16; digit++) {
  store<u8>(HEX_DIGITS + (digit < 10 ? 0x30 : 0x37) + digit, digit);
  if (digit >= 10) store<u8>(HEX_DIGITS + 0x57 + digit, digit);
}

function hexDigit(char: u32): i32 {
  return load<i8>(HEX_DIGITS + char);
}

/** The byte that the escape at `at` stands for, or a negative number. */
function escapedByte(at: usize, isPercent: bool): i32 {
  if (isPercent) return (hexDigit(load<u8>(at, 1)) << 4) | hexDigit(load<u8>(at, 2));
  const next = load<u8>(at, 1);
  return next === BACKSLASH ? BACKSLASH : next === 0x6e ? 0x0a : -1;
}

/** One bit for each of 16 bytes that is an escape or a control character, or that may start " -- ". */
function specialsAt(at: usize, escapeChar: u8): u64 {
  const text = v128.load(at);
  const maybeSeparator = v128.and(i8x16.eq(text, i8x16.splat(0x20)), i8x16.eq(v128.load(at, 2), i8x16.splat(0x2d)));
  const special = v128.or(i8x16.lt_u(text, i8x16.splat(0x0e)), i8x16.eq(text, i8x16.splat(escapeChar)));
  return u64(i8x16.bitmask(v128.or(special, maybeSeparator)));
}

/**
 * Decodes up to the first " -- " into `to`, ends that with a NUL, and returns the start of the path.
 * Times bring many escapes, so it finds those of 48 bytes at once, and the search for one does not wait for the last.
 */
export function decodeShow(start: usize, to: usize, limit: usize, isPercent: bool): usize {
  const escapeChar = isPercent ? PERCENT : BACKSLASH;
  let at = start;
  for (let out = to; out < limit; ) {
    const block = at;
    let specials =
      specialsAt(at, escapeChar) | (specialsAt(at + 16, escapeChar) << 16) | (specialsAt(at + 32, escapeChar) << 32);
    for (; specials; specials &= specials - 1) {
      const found = block + usize(ctz(specials));
      // The second backslash of a pair.
      if (found < at) continue;
      copyBlock(out, at);
      out += found - at;
      at = found + 1;
      let char = i32(load<u8>(found));
      if (char === i32(escapeChar)) {
        char = escapedByte(found, isPercent);
        at += isPercent ? 2 : 1;
      } else if (load<u32>(found) === SEPARATOR) {
        store<u8>(out, 0);
        return found + 4;
      } else if (char === 0x0a || char === 0x0d) return 0;
      if (char <= 0) return 0;
      store<u8>(out++, char);
    }
    if (at >= block + 48) continue;
    copyBlock(out, at);
    out += block + 48 - at;
    at = block + 48;
  }
  return 0;
}

function copyBlock(to: usize, from: usize): void {
  v128.store(to, v128.load(from));
  v128.store(to, v128.load(from, 16), 16);
  v128.store(to, v128.load(from, 32), 32);
}

/** Decodes the path into `to`, sets `textEnd`, and returns the start of the next line. */
export function decodePath(start: usize, to: usize, isPercent: bool, isCrlf: bool): usize {
  const escapeChar = isPercent ? PERCENT : BACKSLASH;
  let at = start;
  let out = to;
  let allBits = 0;
  while (true) {
    const text = v128.load(at);
    v128.store(out, text);
    const special = v128.or(i8x16.lt_s(text, i8x16.splat(0x0e)), i8x16.eq(text, i8x16.splat(escapeChar)));
    const plain = u32(ctz(i8x16.bitmask(special) | 0x10000));
    at += plain;
    out += plain;
    if (plain === 16) continue;
    let char = i32(load<u8>(at++));
    if (char === 0x0a) break;
    if (char === 0x0d) {
      if (!isCrlf || load<u8>(at++) !== 0x0a) return 0;
      break;
    }
    if (char === i32(escapeChar)) {
      char = escapedByte(at - 1, isPercent);
      at += isPercent ? 2 : 1;
    }
    if (char <= 0) return 0;
    allBits |= char;
    store<u8>(out++, char);
  }
  textEnd = out;
  return out > to && load<u8>(to) === 0x2f && (allBits < 0x80 || isUtf8(to, out)) ? at : 0;
}
