// Turns a list of rows into a table, one array a column, and adds up what a leaf's metadata reports.
import { commonPrefix, hashBytes } from './bytes';
import {
  addWide,
  cell,
  FIRST_TIME,
  KBALLOC,
  KEY,
  KEY_LENGTH,
  LABEL_COUNT,
  LAST_TIME,
  labelsOf,
  NULL,
  NUMBER_COUNT,
  NUMBERS,
  PATH,
  PATH_BYTES,
  POOL,
  ROW_SIZE,
  SIZE,
  SLOT_BYTES,
  span,
  spanStart,
  TEXT_LENGTH,
  TLD,
  TLD_LENGTH,
} from './layout';
import { isDirectory, tldOf } from './rows';

const MAX_GROUP_BYTES: u32 = 32 << 20;
// Nanosecond timestamps, as in pandas, reach from 1677 to 2262.
const MAX_USUAL_MICROS: i64 = 9223372036854775;

let seen: usize = 0;
let seenMask: u32 = 0;

/**
 * Returns how many rows it took. Equal labels get equal cells, by way of the zeroed hash table `known`.
 * `totals` grows by: bytes (two halves), kballoc (two halves), directories, rows with an unusual time.
 */
export function transpose(list: usize, count: u32, table: usize, known: usize, knownSlots: u32, totals: usize): u32 {
  seen = known;
  seenMask = knownSlots - 1;
  let taken: u32 = 0;
  let previous: usize = 0;
  for (let bytes: u32 = 0; taken < count && bytes < MAX_GROUP_BYTES; taken++) {
    const row = usize(load<u32>(list + taken * 4));
    const to = table + taken * 8;
    for (let slot = 0; slot < NUMBER_COUNT; slot++)
      store<i64>(to + slot * SLOT_BYTES, load<i64>(row + slot * 8, NUMBERS));
    putNames(row, to);
    putLabels(row, previous, to);
    addTotals(row, to, totals);
    bytes += load<u32>(row, ROW_SIZE);
    previous = row;
  }
  return taken;
}

function putNames(row: usize, to: usize): void {
  const text = load<u32>(row, TEXT_LENGTH);
  const key = load<u32>(row, KEY_LENGTH);
  const tld = u32(load<u16>(row, TLD_LENGTH));
  store<i64>(to, span(row + KEY, text), PATH * SLOT_BYTES);
  store<i64>(to, key > text ? span(row + KEY + text + 1, key - text - 1) : NULL, PATH_BYTES * SLOT_BYTES);
  store<i64>(to, tld > 0 ? span(tldOf(row), tld) : NULL, TLD * SLOT_BYTES);
}

function putLabels(row: usize, previous: usize, to: usize): void {
  let label = labelsOf(row);
  // Neighbours mostly have the same labels, and one comparison then settles them all.
  const same = previous ? label + commonPrefix(label, labelsOf(previous), row + load<u32>(row, ROW_SIZE) - label) : 0;
  for (let slot = POOL; slot < POOL + LABEL_COUNT; slot++) {
    const next = label + 1 + load<u8>(label);
    store<i64>(to + slot * SLOT_BYTES, next <= same ? cell(to - 8, slot) : intern(label + 1, load<u8>(label)));
    label = next;
  }
}

function intern(start: usize, length: u32): i64 {
  if (length === 0) return NULL;
  let at = u32(hashBytes(start, length) >> 40) & seenMask;
  for (let found = load<i64>(seen + at * 8); found !== 0; found = load<i64>(seen + at * 8)) {
    if (u32(found) === length && commonPrefix(spanStart(found), start, length) === length) return found;
    at = (at + 1) & seenMask;
  }
  store<i64>(seen + at * 8, span(start, length));
  return span(start, length);
}

function addTotals(row: usize, cells: usize, totals: usize): void {
  addWide(totals, cell(cells, SIZE));
  addWide(totals + 16, cell(cells, KBALLOC));
  store<i64>(totals, load<i64>(totals, 32) + i64(isDirectory(row)), 32);
  for (let slot = FIRST_TIME; slot <= LAST_TIME; slot++) {
    const time = cell(cells, slot);
    if (u64(time + MAX_USUAL_MICROS) <= u64(2 * MAX_USUAL_MICROS) || time === NULL) continue;
    store<i64>(totals, load<i64>(totals, 40) + 1, 40);
    break;
  }
}
