// Turns lines of one known layout into rows. It stops at the first line that deviates in any way.
import { commonPrefix, copy, isUtf8 } from './bytes';
import {
  FIRST_TIME,
  GENERATION,
  HEAT,
  INODE,
  IS_CRLF,
  IS_PERCENT,
  KEY,
  KEY_LENGTH,
  LABEL_COUNT,
  LAST_STEP,
  LAST_TIME,
  NULL,
  NUMBER_COUNT,
  NUMBERS,
  POOL,
  SKIPPED_INTEGER,
  SKIPPED_LABEL,
  STEP_BYTES,
  STEPS,
  TEXT_LENGTH,
  TIME_FORM,
} from './layout';
import { finishRow } from './rows';
import { escapedByte, readHeat, readInteger, readLabel, readTime, value } from './values';

const MAX_LINE: usize = 1 << 20;
const LABEL_ROOM = 272;
const labels = memory.data(LABEL_ROOM * (LABEL_COUNT + 1));

/** Where the next row goes, and how many lines the last call took. */
export let nextRow: usize = 0;
export let linesTaken: u32 = 0;

let pathEnd: usize = 0;

/** Returns the start of the first line not taken. The byte before `end` must be a newline. */
export function parseLines(layout: usize, start: usize, end: usize, row: usize, rowLimit: usize, maxLines: u32): usize {
  let line = start;
  nextRow = row;
  for (linesTaken = 0; line < end && nextRow < rowLimit && linesTaken < maxLines; linesTaken++) {
    const path = readFields(layout, line, nextRow);
    const next = path ? readPath(layout, path, nextRow + KEY) : 0;
    if (!next || next - line > MAX_LINE) break;
    const size = closeRow(nextRow);
    if (!size) break;
    nextRow += size;
    line = next;
  }
  return line;
}

function readFields(layout: usize, line: usize, row: usize): usize {
  const isPercent = load<bool>(layout, IS_PERCENT);
  // With an odd count this reaches into the key, which is written later.
  for (let slot = 0; slot < NUMBER_COUNT; slot += 2) v128.store(row + slot * 8, i64x2.splat(NULL), NUMBERS);
  for (let label = 0; label < LABEL_COUNT; label++) store<u8>(labels + label * LABEL_ROOM, 0);
  let at = line;
  for (let step = layout + STEPS; at; step += STEP_BYTES) {
    const slot = i32(load<u8>(step));
    const length = u32(load<u8>(step, 1));
    if (commonPrefix(at, step + 2, length) < length) return 0;
    at += length;
    if (slot === LAST_STEP) break;
    if (slot >= POOL && slot !== SKIPPED_INTEGER) {
      const label = labels + (slot === SKIPPED_LABEL ? LABEL_COUNT : slot - POOL) * LABEL_ROOM;
      at = readLabel(at, label + 1, isPercent);
      store<u8>(label, u8(value));
      continue;
    }
    // Any value but the three leading numbers may be empty, and then stays null.
    if (step >= layout + STEPS + 3 * STEP_BYTES && isBar(at, isPercent)) continue;
    if (slot >= FIRST_TIME && slot <= LAST_TIME) at = readTime(at, layout + TIME_FORM);
    else if (slot === HEAT) at = readHeat(at, isPercent);
    else at = readInteger(at);
    if (slot < NUMBER_COUNT && (value !== 0 || (slot !== GENERATION && slot !== INODE)))
      store<i64>(row + slot * 8, value, NUMBERS);
  }
  return at;
}

function isBar(at: usize, isPercent: bool): bool {
  return load<u8>(at) === 0x7c || (isPercent && load<u8>(at) === 0x25 && escapedByte(at) === 0x7c);
}

/** Decodes the path to `to`, sets `pathEnd`, and returns the start of the next line. */
function readPath(layout: usize, start: usize, to: usize): usize {
  const isPercent = load<bool>(layout, IS_PERCENT);
  const escapeChar: u8 = isPercent ? 0x25 : 0x5c;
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
      if (!load<bool>(layout, IS_CRLF) || load<u8>(at++) !== 0x0a) return 0;
      break;
    }
    if (char === i32(escapeChar)) {
      if (!isPercent) return 0;
      char = escapedByte(at - 1);
      at += 2;
    }
    if (char <= 0) return 0;
    allBits |= char;
    store<u8>(out++, char);
  }
  pathEnd = out;
  return out > to && load<u8>(to) === 0x2f && (allBits < 0x80 || isUtf8(to, out)) ? at : 0;
}

function closeRow(row: usize): u32 {
  let end = pathEnd;
  store<u32>(row, end - row - KEY, KEY_LENGTH);
  store<u32>(row, end - row - KEY, TEXT_LENGTH);
  for (let label = labels; label < labels + LABEL_COUNT * LABEL_ROOM; label += LABEL_ROOM) {
    const size = u32(load<u8>(label)) + 1;
    copy(end, label, size);
    end += size;
  }
  return finishRow(row, end);
}
