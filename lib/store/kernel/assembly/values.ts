// Readers for the usual spellings of each kind of value, in decoded text. Each takes as much as the checked parser
// would, leaves its result in `value` and returns the position after it. It returns 0 for anything unusual.

export let value: i64 = 0;

// biome-ignore format: a table
const POWERS = memory.data<f64>([
  1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
]);
const MAX_LABEL: u32 = 224;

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

function pairAt(at: usize): u32 {
  return digitAt(at) * 10 + digitAt(at + 1);
}

/** Reads `YYYY-MM-DD`, `YYYY-MM-DD hh:mm:ss` or that with a fraction, as microseconds. */
export function readTime(at: usize): usize {
  // One bit for each of the first 16 bytes: which are digits, and which are the marks of `####-##-## ##:##`.
  const text = v128.load(at);
  const digits = i8x16.bitmask(i8x16.lt_u(i8x16.sub(text, i8x16.splat(0x30)), i8x16.splat(10)));
  const marks = i8x16.bitmask(i8x16.eq(text, i8x16(0, 0, 0, 0, 0x2d, 0, 0, 0x2d, 0, 0, 0, 0, 0, 0x3a, 0, 0)));
  const fits = (digits & 0xdb6f) | (marks & 0x2090);
  if ((fits & 0x3ff) !== 0x3ff) return 0;
  const year = pairAt(at) * 100 + pairAt(at + 2);
  const month = pairAt(at + 5);
  const day = pairAt(at + 8);
  if (year === 0 || month - 1 > 11 || (day - 1 >= 28 && day - 1 >= daysInMonth(year, month))) return 0;
  value = i64(daysSince1970(year, month, day)) * 86400000000;
  return fits === 0xfbff ? addClock(at + 10) : at + 10;
}

function addClock(at: usize): usize {
  const gap = load<u8>(at);
  if ((gap !== 0x20 && gap !== 0x54) || load<u8>(at, 6) !== 0x3a || digitAt(at + 7) > 5 || digitAt(at + 8) > 9)
    return 0;
  const hour = pairAt(at + 1);
  const minute = pairAt(at + 4);
  if (hour > 23 || minute > 59) return 0;
  const whole = value + i64(hour * 3600 + minute * 60 + pairAt(at + 7)) * 1000000;
  value = whole;
  if (load<u8>(at, 9) !== 0x2e) return at + 9;
  const end = readInteger(at + 10);
  let count = end - (at + 10);
  if (!end || count > 9) return 0;
  for (; count < 6; count++) value *= 10;
  for (; count > 6; count--) value /= 10;
  value += whole;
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

function afterSign(at: usize): usize {
  return at + usize(load<u8>(at) === 0x2b || load<u8>(at) === 0x2d);
}

/** Reads a decimal number into the bits of a double, if one multiplication or division rounds it exactly. */
export function readNumber(start: usize): usize {
  // Where heat is not tracked, every file has `+0.00000000000000E+000`.
  const isZero =
    load<u64>(start) === 0x30303030302e302b &&
    load<u64>(start, 8) === 0x3030303030303030 &&
    load<u64>(start, 14) === 0x3030302b45303030;
  if (isZero) {
    value = 0;
    return start + 22;
  }
  const first = afterSign(start);
  let at = readInteger(first);
  if (!at) return 0;
  let mantissa = value;
  let exponent = 0;
  if (load<u8>(at) === 0x2e) {
    for (at++; digitAt(at) < 10; exponent--) mantissa = mantissa * 10 + digitAt(at++);
    if (at - first > 19) return 0;
  }
  if ((load<u8>(at) | 0x20) === 0x65) {
    const digits = afterSign(at + 1);
    const end = readInteger(digits);
    if (!end || end - digits > 3) return 0;
    exponent += load<u8>(at, 1) === 0x2d ? -i32(value) : i32(value);
    at = end;
  }
  if (mantissa >= i64(1) << 53 || abs(exponent) > 22) return 0;
  const scale = load<f64>(POWERS + abs(exponent) * 8);
  const size = exponent < 0 ? f64(mantissa) / scale : f64(mantissa) * scale;
  // Subtracting never gives -0, whose bits stand for null.
  value = reinterpret<i64>(load<u8>(start) === 0x2d ? 0 - size : size);
  return at;
}

/** Passes plain ASCII up to `stop`, or up to a byte below `lowest`. It ends at a bar or an equals sign too. */
export function skipText(start: usize, stop: u8, lowest: u8): usize {
  for (let at = start; at - start < MAX_LABEL; at += 16) {
    const text = v128.load(at);
    const ends = v128.or(
      v128.or(i8x16.lt_s(text, i8x16.splat(lowest)), i8x16.eq(text, i8x16.splat(stop))),
      v128.or(i8x16.eq(text, i8x16.splat(0x7c)), i8x16.eq(text, i8x16.splat(0x3d))),
    );
    const found = i8x16.bitmask(ends);
    if (found) return at + ctz(found);
  }
  return 0;
}

function isLetter(char: u8): bool {
  return u32(char | 0x20) - 0x61 < 26;
}

/** Whether the text is a mode as `ls -l` writes it. */
export function isMode(at: usize, length: u32): bool {
  const kind = load<u8>(at);
  const last = load<u8>(at, 10);
  if (length !== 10 && !(length === 11 && (last === 0x2b || last === 0x2e))) return false;
  const text = v128.load(at);
  const letter = v128.or(text, i8x16.splat(0x20));
  const isSpecial = v128.or(i8x16.eq(letter, i8x16.splat(0x73)), i8x16.eq(letter, i8x16.splat(0x74)));
  const isRight = v128.or(
    v128.or(i8x16.eq(text, i8x16.splat(0x2d)), i8x16.eq(text, i8x16.splat(0x72))),
    v128.or(i8x16.eq(text, i8x16.splat(0x77)), i8x16.eq(text, i8x16.splat(0x78))),
  );
  return (i8x16.bitmask(v128.or(isRight, isSpecial)) & 0x3fe) === 0x3fe && (kind === 0x2d || isLetter(kind));
}

/** Whether the text could be MISC_ATTRIBUTES. */
export function isMisc(start: usize, length: u32): bool {
  for (let at = start; at < start + length; at++) {
    if (!isLetter(load<u8>(at)) && digitAt(at) > 9 && load<u8>(at) !== 0x2b) return false;
  }
  return length <= 64;
}
