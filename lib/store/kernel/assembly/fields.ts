// Reads a decoded SHOW text by one layout, a list of steps that ../layout.ts explains.
import { commonPrefix, copy } from './bytes';
import {
  AS_COUNT,
  AS_INTEGER,
  AS_LABEL,
  AS_NAME,
  AS_NUMBER,
  AS_PATH,
  AS_TEXT,
  AS_TIME,
  AS_WORD,
  GENERATION,
  INODE,
  KEY,
  LABEL_COUNT,
  MISC,
  MODE,
  NULL,
  NUMBER_COUNT,
  NUMBERS,
  POOL,
  STEP_AFTER,
  STEP_BYTES,
  STEP_IS_LAST,
  STEP_KIND,
  STEP_ORIGIN,
  STEP_PADDING,
  STEP_SCALE,
  STEP_SLOT,
  STEP_STOP,
  STEP_WORD_COUNT,
  STEP_WORDS,
  WORD_BYTES,
} from './layout';
import { textEnd } from './text';
import { isMisc, isMode, readInteger, readNumber, readTime, skipText, value } from './values';

const SPACE: u8 = 0x20;
/** For each label, its address and its length. */
export const labels: usize = memory.data(8 * LABEL_COUNT, 8);

/** Stores numbers in the row, whose path must be in place, and notes the labels. Returns whether the text fits. */
export function readFields(layout: usize, show: usize, row: usize): bool {
  let at = show;
  for (let step = layout; ; step += STEP_BYTES) {
    at = load<u8>(step, STEP_PADDING) ? readPadded(step, at, row) : readField(step, at, row);
    const length = u32(load<u8>(step, STEP_AFTER));
    if (!at || commonPrefix(at, step + STEP_AFTER + 1, length) < length) return false;
    at += length;
    if (load<bool>(step, STEP_IS_LAST)) break;
  }
  return load<u8>(skipSpaces(at)) === 0;
}

export function skipSpaces(start: usize): usize {
  let at = start;
  while (load<u8>(at) === SPACE) at++;
  return at;
}

function readPadded(step: usize, start: usize, row: usize): usize {
  const first = skipSpaces(start);
  const end = readField(step, first, row);
  if (!end) return 0;
  const next = skipSpaces(end);
  return next - end + 1 >= load<u8>(step, STEP_PADDING) && next - start < 255 ? next : 0;
}

function readField(step: usize, at: usize, row: usize): usize {
  const word = findWord(step, at);
  if (word) {
    const misc = word + WORD_BYTES / 2;
    if (load<u8>(misc) && !load<u32>(labels + (MISC - POOL) * 8, 4)) noteLabel(MISC, misc + 1, load<u8>(misc));
    return at + load<u8>(word);
  }
  const slot = i32(load<u8>(step, STEP_SLOT));
  switch (i32(load<u8>(step, STEP_KIND))) {
    case AS_INTEGER:
      return keepNumber(readInteger(at), row, slot);
    case AS_TIME:
      return keepNumber(readTime(at), row, slot);
    case AS_NUMBER:
      return keepNumber(readNumber(at), row, slot);
    case AS_LABEL:
      return readLabel(at, slot, load<u8>(step, STEP_STOP));
    case AS_TEXT:
      return skipText(at, load<u8>(step, STEP_STOP), SPACE);
    case AS_COUNT:
      return readCount(step, at, row + slot * 8);
    case AS_PATH:
      return skipRepeat(at, row + KEY);
    case AS_NAME:
      return skipRepeat(at, lastName());
    case AS_WORD:
      return 0;
    default:
      return at;
  }
}

/** The first of the step's words that stands at `at` as a whole. */
function findWord(step: usize, at: usize): usize {
  const stop = load<u8>(step, STEP_STOP);
  const words = step + STEP_WORDS;
  for (let word = words; word < words + u32(load<u8>(step, STEP_WORD_COUNT)) * WORD_BYTES; word += WORD_BYTES) {
    const length = u32(load<u8>(word));
    const next = load<u8>(at + length);
    const isWhole = next === stop || (next === SPACE && (stop === 0 || load<u8>(step, STEP_PADDING) > 0));
    if (isWhole && commonPrefix(at, word + 1, length) === length) return word;
  }
  return 0;
}

function keepNumber(end: usize, row: usize, slot: i32): usize {
  if (slot < NUMBER_COUNT && (value !== 0 || (slot !== GENERATION && slot !== INODE)))
    store<i64>(row + slot * 8, value, NUMBERS);
  return end;
}

function noteLabel(slot: i32, start: usize, length: u32): void {
  store<u32>(labels + (slot - POOL) * 8, start);
  store<u32>(labels + (slot - POOL) * 8, length, 4);
}

function readLabel(at: usize, slot: i32, stop: u8): usize {
  const end = skipText(at, stop, SPACE + 1);
  const length = u32(end - at);
  if (!end || (slot === MODE && !isMode(at, length)) || (slot === MISC && !isMisc(at, length))) return 0;
  if (length > 0) noteLabel(slot, at, length);
  return end;
}

function readCount(step: usize, at: usize, cell: usize): usize {
  const end = readNumber(at);
  const micros = Math.round(reinterpret<f64>(value) * load<f64>(step, STEP_SCALE));
  if (!end || !(abs(micros) < 1e18)) return 0;
  if (load<i64>(cell, NUMBERS) === NULL) store<i64>(cell, load<i64>(step, STEP_ORIGIN) + i64(micros), NUMBERS);
  return end;
}

function lastName(): usize {
  let at = textEnd;
  while (load<u8>(at - 1) !== 0x2f) at--;
  return at;
}

/** Passes a repetition of the path from `from` on. The NUL that ends the SHOW text is in no path. */
function skipRepeat(at: usize, from: usize): usize {
  const length = u32(textEnd - from);
  return commonPrefix(at, from, length) === length ? at + length : 0;
}

/** Appends each label as a length byte and its text, and returns the end. */
export function writeLabels(to: usize): usize {
  let end = to;
  for (let label = labels; label < labels + 8 * LABEL_COUNT; label += 8) {
    const length = load<u32>(label, 4);
    store<u8>(end, length);
    copy(end + 1, load<u32>(label), length);
    end += length + 1;
  }
  return end;
}
