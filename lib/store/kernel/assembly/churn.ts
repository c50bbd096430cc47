// Walks two tables sorted by path side by side. A cursor is the address of its row's first cell.
import { compareBytes, mix } from './bytes';
import {
  ACCESS,
  addWide,
  cell,
  GID,
  INODE,
  MISC,
  MODE,
  MODIFY,
  NULL,
  PATH,
  PATH_BYTES,
  POOL,
  SIZE,
  spanStart,
  UID,
} from './layout';

// Each tally is a count and a total in two halves.
const CREATED = 0;
const DELETED = 24;
const MODIFIED = 48;
const REPLACED = 72;
const ACCESSED = 96;
const METADATA = 120;

/** A mark is an inode, its generation or birth time, and a size. */
const MARK = 24;

export let earlierCursor: usize = 0;
export let laterCursor: usize = 0;
export let deletedMarks: usize = 0;
export let createdMarks: usize = 0;

let tallies: usize = 0;
let identitySlot = -1;

/** `slot` is the column that tells reused inodes apart, or -1 if moves cannot be known. */
export function startChurn(into: usize, slot: i32): void {
  tallies = into;
  identitySlot = slot;
}

function compareSpans(a: i64, b: i64): i32 {
  return compareBytes(spanStart(a), u32(a), spanStart(b), u32(b));
}

/** The first row whose path is `bound` or later. */
export function seekPath(start: usize, end: usize, bound: i64): usize {
  let row = start;
  while (row < end && compareSpans(cell(row, PATH), bound) < 0) row += 8;
  return row;
}

function isFile(row: usize): bool {
  const mode = cell(row, MODE);
  return ((mode === NULL ? cell(row, MISC) : mode) & 1) === 0;
}

function tally(kind: usize, size: i64): void {
  store<i64>(tallies + kind, load<i64>(tallies + kind) + 1);
  addWide(tallies + kind + 8, size);
}

function tallyAlone(kind: usize, row: usize, marks: usize): usize {
  if (!isFile(row)) return marks;
  tally(kind, cell(row, SIZE));
  if (identitySlot < 0 || cell(row, identitySlot) === NULL || cell(row, INODE) === NULL) return marks;
  store<i64>(marks, cell(row, INODE));
  store<i64>(marks, cell(row, identitySlot), 8);
  store<i64>(marks, max<i64>(cell(row, SIZE), 0), 16);
  return marks + MARK;
}

function differs(a: usize, b: usize, slot: i32): bool {
  return cell(a, slot) !== cell(b, slot) && cell(a, slot) !== NULL && cell(b, slot) !== NULL;
}

function tallyPair(a: usize, b: usize): void {
  if (differs(a, b, MODIFY)) {
    tally(MODIFIED, cell(b, SIZE));
    tally(REPLACED, cell(a, SIZE));
    return;
  }
  if (differs(a, b, ACCESS)) tally(ACCESSED, cell(b, SIZE));
  if (differs(a, b, SIZE) || differs(a, b, UID) || differs(a, b, GID) || differs(a, b, MODE) || differs(a, b, POOL)) {
    tally(METADATA, 0);
  }
}

/** Goes on until one side needs more rows. A side that is passed empty has ended for good. */
export function compareRows(
  earlier: usize,
  earlierEnd: usize,
  later: usize,
  laterEnd: usize,
  deleted: usize,
  created: usize,
): void {
  let a = earlier;
  let b = later;
  deletedMarks = deleted;
  createdMarks = created;
  if (later === laterEnd) for (; a < earlierEnd; a += 8) deletedMarks = tallyAlone(DELETED, a, deletedMarks);
  if (earlier === earlierEnd) for (; b < laterEnd; b += 8) createdMarks = tallyAlone(CREATED, b, createdMarks);
  while (a < earlierEnd && b < laterEnd) {
    // A null cell is a span of length 0, so a valid name sorts before its undecodable twin.
    const order = compareSpans(cell(a, PATH), cell(b, PATH)) || compareSpans(cell(a, PATH_BYTES), cell(b, PATH_BYTES));
    if (order === 0 && isFile(a) && isFile(b)) tallyPair(a, b);
    else {
      if (order <= 0) deletedMarks = tallyAlone(DELETED, a, deletedMarks);
      if (order >= 0) createdMarks = tallyAlone(CREATED, b, createdMarks);
    }
    if (order <= 0) a += 8;
    if (order >= 0) b += 8;
  }
  earlierCursor = a;
  laterCursor = b;
}

// The marks of deleted paths go in a hash set. If they do not fit in memory, each pass takes one share of them.
let set: usize = 0;
let setSlots: u32 = 0;
let share: u32 = 0;
let shares: u32 = 1;

export function startPass(table: usize, slots: u32, pass: u32, passes: u32): void {
  set = table;
  setSlots = slots;
  share = pass;
  shares = passes;
  for (let slot: u32 = 0; slot < slots; slot++) store<i64>(table + slot * 16, NULL);
}

/** The mark's place in the set, taken or free, or 0 if it belongs to another pass. */
function placeOf(mark: usize): usize {
  const hash = mix(mix(load<u64>(mark)) ^ load<u64>(mark, 8));
  if (u32(hash >> 8) % shares !== share) return 0;
  let slot = u32(((hash >> 32) * setSlots) >> 32);
  for (let tried: u32 = 0; tried < setSlots; tried++, slot = (slot + 1) % setSlots) {
    const place = set + slot * 16;
    if (load<i64>(place) === NULL || i8x16.all_true(i8x16.eq(v128.load(place), v128.load(mark)))) return place;
  }
  return unreachable();
}

export function rememberMarks(start: usize, end: usize): void {
  for (let mark = start; mark < end; mark += MARK) {
    const place = placeOf(mark);
    if (place) v128.store(place, v128.load(mark));
  }
}

/** Adds the marks that are in the set to the first tally. */
export function matchMarks(start: usize, end: usize): void {
  for (let mark = start; mark < end; mark += MARK) {
    const place = placeOf(mark);
    if (place && load<i64>(place) !== NULL) tally(0, load<i64>(mark, 16));
  }
}
