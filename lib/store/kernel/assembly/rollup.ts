// Sums the files of sorted tables into every folder above them. The folders that hold the current file are open.
// Their tallies lie in one stack, outermost first, so those of a folder that closes simply become its parent's.
// A function that returns false has filled the records. Call it again once they are written.
import { commonPrefix, copy } from './bytes';
import { classOf, isFolder, SIZE_SHIFT } from './classes';
import {
  cell,
  KBALLOC,
  KIND_CLASSES,
  KIND_OWNERS,
  KIND_TOTAL,
  NULL,
  PATH,
  PATH_BYTES,
  POOL,
  RECORDS,
  SIZE,
  spanStart,
  UID,
} from './layout';
import { addRecord, coldBytes, isFull, keepText, recordCount } from './records';
import { BYTES, CLASS, FILES, KILOBYTES, mergeTallies, OWNER, POOL_NAME, TALLY } from './tallies';

const SLASH: u8 = 0x2f;
// Offsets in an open folder: the length of its path as bytes and as text, and its first tally.
const EXACT_LENGTH = 0;
const SHOWN_LENGTH = 4;
const FIRST_TALLY = 8;
const FOLDER = 12;
/** The rows of a smaller folder are quickly read. One at either end of the file may be larger than it seems. */
const MIN_DETAILED_FILES = 2000;
const sum = memory.data(TALLY, 16);

let tld: i64 = NULL;
let folders: usize = 0;
let depth: i32 = -1;
/** The innermost folder's path. Unless it is UTF-8, the two differ. */
let exactPath: usize = 0;
let textPath: usize = 0;
let stackStart: usize = 0;
let stackEnd: usize = 0;
let index: usize = 0;
/** The tallies of the current table by all classes, whatever their folder. */
let classes: usize = 0;
let classesEnd: usize = 0;
/** The next row of the table, and the next tally of a list that is being recorded. */
let nextFile: u32 = 0;
let nextTally: usize = 0;

export function startRollup(
  name: i64,
  open: usize,
  exact: usize,
  text: usize,
  stack: usize,
  byClass: usize,
  scratch: usize,
): void {
  tld = u32(name) > 0 ? name : NULL;
  folders = open;
  exactPath = exact;
  textPath = text;
  stackStart = stackEnd = stack;
  classes = classesEnd = byClass;
  index = scratch;
  depth = -1;
  nextFile = nextTally = 0;
}

export function rollUpTable(table: usize, rows: u32): bool {
  for (; nextFile < rows; nextFile++) {
    const row = table + nextFile * 8;
    if (isFolder(row)) continue;
    if (!enterFolder(row)) return false;
    const kind = classOf(row);
    putTally(stackEnd, row, NULL, kind & ((1 << SIZE_SHIFT) - 1));
    putTally(classesEnd, row, cell(row, POOL), kind);
    stackEnd += TALLY;
    classesEnd += TALLY;
  }
  if (!recordClasses()) return false;
  if (depth >= 0) stackEnd = mergeTallies(load<u32>(folders + depth * FOLDER, FIRST_TALLY), stackEnd, index);
  nextFile = 0;
  return true;
}

export function finishRollup(): bool {
  while (depth >= 0) if (!closeFolder(true)) return false;
  return true;
}

function putTally(to: usize, row: usize, pool: i64, kind: u32): void {
  store<i64>(to, cell(row, UID), OWNER);
  store<i64>(to, pool, POOL_NAME);
  store<i64>(to, kind, CLASS);
  store<i64>(to, 1, FILES);
  store<i64>(to, max<i64>(cell(row, SIZE), 0), BYTES);
  store<i64>(to, max<i64>(cell(row, KBALLOC), 0), KILOBYTES);
}

function nextSlash(start: usize, from: u32, length: u32): u32 {
  for (let at = from; at < length; at += 16) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(start + at), i8x16.splat(SLASH)));
    if (found) return min(at + u32(ctz(found)), length);
  }
  return length;
}

/** Closes the folders that do not hold the row's file, and opens those that do. */
function enterFolder(row: usize): bool {
  const text = cell(row, PATH);
  const exact = cell(row, PATH_BYTES) === NULL ? text : cell(row, PATH_BYTES);
  if (depth >= 0) {
    const same = commonPrefix(spanStart(exact), exactPath, min(u32(exact), load<u32>(folders + depth * FOLDER) + 1));
    while (depth > 0 && load<u32>(folders + depth * FOLDER, EXACT_LENGTH) >= same)
      if (!closeFolder(false)) return false;
  } else openFolder(0, 0);
  const before = depth;
  let exactEnd = load<u32>(folders + depth * FOLDER, EXACT_LENGTH);
  let textEnd = load<u32>(folders + depth * FOLDER, SHOWN_LENGTH);
  for (let slash = nextSlash(spanStart(exact), exactEnd + 1, u32(exact)); slash < u32(exact); ) {
    exactEnd = slash;
    textEnd = nextSlash(spanStart(text), textEnd + 1, u32(text));
    openFolder(exactEnd, textEnd);
    slash = nextSlash(spanStart(exact), slash + 1, u32(exact));
  }
  if (depth > before || depth === 0) {
    copy(exactPath, spanStart(exact), exactEnd + 1);
    copy(textPath, spanStart(text), textEnd);
  }
  return true;
}

function openFolder(exactLength: u32, textLength: u32): void {
  const folder = folders + ++depth * FOLDER;
  store<u32>(folder, exactLength, EXACT_LENGTH);
  store<u32>(folder, textLength, SHOWN_LENGTH);
  store<u32>(folder, stackEnd, FIRST_TALLY);
}

function closeFolder(isAtEnd: bool): bool {
  if (isFull()) return false;
  const folder = folders + depth * FOLDER;
  const first = usize(load<u32>(folder, FIRST_TALLY));
  const exactLength = load<u32>(folder, EXACT_LENGTH);
  const path = keepText(textPath, load<u32>(folder, SHOWN_LENGTH));
  const exact = exactLength === u32(path) ? NULL : keepText(exactPath, exactLength);
  if (!nextTally) {
    stackEnd = mergeTallies(first, stackEnd, index);
    recordTotal(first, path, exact);
    const isDetailed = isAtEnd || first === stackStart || load<i64>(sum, FILES) >= MIN_DETAILED_FILES;
    nextTally = isDetailed ? first : stackEnd;
  }
  for (; nextTally < stackEnd; nextTally += TALLY) {
    if (recordCount >= u32(RECORDS)) return false;
    addRecord(KIND_OWNERS, depth, tld, path, exact, nextTally, coldBytes(nextTally));
  }
  nextTally = 0;
  depth--;
  return true;
}

function recordTotal(first: usize, path: i64, exact: i64): void {
  let files: i64 = 0;
  let cold: i64 = 0;
  let space = i64x2.splat(0);
  for (let tally = first; tally < stackEnd; tally += TALLY) {
    files += load<i64>(tally, FILES);
    cold += coldBytes(tally);
    space = i64x2.add(space, v128.load(tally, BYTES));
  }
  store<i64>(sum, files, FILES);
  v128.store(sum, space, BYTES);
  addRecord(KIND_TOTAL, depth, tld, path, exact, sum, cold);
}

/** A pool's cell is valid only as long as its table, so these tallies cannot wait for the next one. */
function recordClasses(): bool {
  if (!nextTally) {
    classesEnd = mergeTallies(classes, classesEnd, index);
    nextTally = classes;
  }
  for (; nextTally < classesEnd; nextTally += TALLY) {
    if (isFull()) return false;
    const pool = load<i64>(nextTally, POOL_NAME);
    if (pool !== NULL) store<i64>(nextTally, keepText(spanStart(pool), u32(pool)), POOL_NAME);
    addRecord(KIND_CLASSES, 0, tld, NULL, NULL, nextTally, coldBytes(nextTally));
  }
  classesEnd = classes;
  nextTally = 0;
  return true;
}
