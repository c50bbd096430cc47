// Readers for the usual spelling of each kind of value. Each leaves its result in `value` and returns the position
// after it, or 0 for anything unusual, which the general parser then judges.

export let value: i64 = 0;

const PERCENT: u8 = 0x25;

function digitAt(at: usize): u32 {
  return u32(load<u8>(at)) - 0x30;
}

export function readInteger(start: usize): usize {
  let at = start;
  let total: i64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) total = total * 10 + digit;
  value = total;
  return at > start && at - start <= 18 ? at : 0;
}

function hexDigit(char: u32): i32 {
  if (char - 0x30 < 10) return char - 0x30;
  return (char | 0x20) - 0x61 < 6 ? (char | 0x20) - 0x57 : -256;
}

/** The byte that `%XX` at `at` stands for, or a negative number. */
export function escapedByte(at: usize): i32 {
  return (hexDigit(load<u8>(at, 1)) << 4) | hexDigit(load<u8>(at, 2));
}

// Each ends a byte-wise match: 0xff in `care` marks a byte that must equal `shape`, and 0 marks a digit.
function matches(text: v128, shape: v128, care: v128): bool {
  const isDigit = i8x16.lt_u(i8x16.sub(text, i8x16.splat(0x30)), i8x16.splat(10));
  return i8x16.all_true(v128.bitselect(i8x16.eq(text, shape), isDigit, care));
}

function pairAt(at: usize): u32 {
  return digitAt(at) * 10 + digitAt(at + 1);
}

/**
 * Reads `YYYY-MM-DD hh:mm:ss.ffffff`. `form` holds the shape and care masks of its first and last 16 bytes,
 * then where the hour and the minute start and the whole length, all of which depend on the escaping.
 */
export function readTime(at: usize, form: usize): usize {
  const end = at + load<u8>(form, 66);
  if (!matches(v128.load(at), v128.load(form), v128.load(form, 16))) return 0;
  if (!matches(v128.load(end - 16), v128.load(form, 32), v128.load(form, 48))) return 0;
  const year = pairAt(at) * 100 + pairAt(at + 2);
  const month = pairAt(at + 5);
  const day = pairAt(at + 8);
  const hour = pairAt(at + load<u8>(form, 64));
  const minute = pairAt(at + load<u8>(form, 65));
  const second = pairAt(end - 9);
  if (year === 0 || month - 1 > 11 || hour > 23 || minute > 59 || second > 59) return 0;
  if (day - 1 >= 28 && day - 1 >= daysInMonth(year, month)) return 0;
  const seconds = i64(daysSince1970(year, month, day)) * 86400 + i64(hour * 3600 + minute * 60 + second);
  value = seconds * 1000000 + i64(pairAt(end - 6) * 10000 + pairAt(end - 4) * 100 + pairAt(end - 2));
  return end;
}

function daysInMonth(year: u32, month: u32): u32 {
  if (month !== 2) return 30 + ((month + (month >> 3)) & 1);
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
}

function daysSince1970(year: u32, month: u32, day: u32): i32 {
  // Counting years from March puts the leap day last.
  const years = year - u32(month < 3);
  const months = month + select<u32>(9, -3, month < 3);
  return i32(years * 365 + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day) - 719469;
}

function skipPlus(at: usize, isPercent: bool): usize {
  if (load<u8>(at) === 0x2b) return at + 1;
  return isPercent && load<u8>(at) === PERCENT && escapedByte(at) === 0x2b ? at + 3 : 0;
}

/** Reads `+d.ddddddddddddddE+ddd`, where one multiplication or division gives the exactly rounded double. */
export function readHeat(start: usize, isPercent: bool): usize {
  const at = skipPlus(start, isPercent);
  // Where heat is not tracked, every file has `0.00000000000000`.
  const isZero = at > 0 && load<u64>(at) === 0x3030303030302e30 && load<u64>(at, 8) === 0x3030303030303030;
  if (!at || digitAt(at) > 9 || load<u8>(at, 1) !== 0x2e) return 0;
  if ((!isZero && readInteger(at + 2) !== at + 16) || load<u8>(at, 16) !== 0x45) return 0;
  const mantissa = isZero ? 0 : f64(i64(digitAt(at)) * 100000000000000 + value);
  const isNegative = load<u8>(at, 17) === 0x2d;
  const digits = isNegative ? at + 18 : skipPlus(at + 17, isPercent);
  if (!digits || readInteger(digits) !== digits + 3) return 0;
  const exponent = (isNegative ? -i32(value) : i32(value)) - 14;
  if (abs(exponent) > 22) return 0;
  let scale: f64 = 1;
  if (mantissa !== 0) for (let n = abs(exponent); n > 0; n--) scale *= 10;
  value = reinterpret<i64>(exponent < 0 ? mantissa / scale : mantissa * scale);
  return digits + 3;
}

/** Copies plain ASCII up to the next bar to `to`, and leaves its length in `value`. */
export function readLabel(start: usize, to: usize, isPercent: bool): usize {
  let at = start;
  for (let length: u32 = 0; length < 224; ) {
    const text = v128.load(at);
    v128.store(to + length, text);
    const special = v128.or(
      v128.or(i8x16.lt_s(text, i8x16.splat(0x21)), i8x16.eq(text, i8x16.splat(0x7c))),
      v128.or(i8x16.eq(text, i8x16.splat(PERCENT)), i8x16.eq(text, i8x16.splat(0x5c))),
    );
    const plain = u32(ctz(i8x16.bitmask(special) | 0x10000));
    at += plain;
    length += plain;
    if (plain === 16) continue;
    const char = isPercent && load<u8>(at) === PERCENT ? escapedByte(at) : i32(load<u8>(at));
    if (char === 0x7c) {
      value = length;
      return at;
    }
    // The plus sign marks a file with an ACL, and is common enough to stay on this path.
    if (char !== 0x2b) return 0;
    store<u8>(to + length++, char);
    at += 3;
  }
  return 0;
}
