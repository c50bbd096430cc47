// The rows of a roll-up, until they are written. Each is a 64-bit cell for each of ROLLUP_COLUMNS.
import { copy } from './bytes';
import { AGE_SHIFT, COLD_BIT, SIZE_SHIFT, STATE_SHIFT, UNKNOWN } from './classes';
import {
  KIND_OWNERS,
  KIND_TOTAL,
  NULL,
  OUT_AGE,
  OUT_COLD,
  OUT_DEPTH,
  OUT_FILES,
  OUT_KBALLOC,
  OUT_KIND,
  OUT_PATH,
  OUT_PATH_BYTES,
  OUT_POOL,
  OUT_SIZE,
  OUT_SIZE_CLASS,
  OUT_STATE,
  OUT_TLD,
  OUT_UID,
  RECORD_BYTES,
  RECORD_TEXT_BYTES,
  RECORDS,
  SLOT_BYTES,
  span,
  TABLE_ROWS,
} from './layout';
import { BYTES, CLASS, FILES, KILOBYTES, OWNER, POOL_NAME } from './tallies';

/** Deeper folders are sorted as one level. */
const LEVELS = 64;
const RANKS = 3 * LEVELS;
/** A group may end where its rank changes, once it has this many rows. Readers can then skip the deeper levels. */
const MIN_GROUP_ROWS: u32 = 2048;
const MAX_GROUP_BYTES: u32 = 24 << 20;
const starts = memory.data(4 * (RANKS + 1), 4);

export let recordCount: u32 = 0;
let records: usize = 0;
let texts: usize = 0;
let textLength: u32 = 0;

export function clearRecords(recordRoom: usize, textRoom: usize): void {
  records = recordRoom;
  texts = textRoom;
  recordCount = textLength = 0;
}

/** One more record, with the longest texts, always fits while this is false. */
export function isFull(): bool {
  return recordCount >= u32(RECORDS) || textLength >= u32(RECORD_TEXT_BYTES);
}

export function keepText(start: usize, length: u32): i64 {
  copy(texts + textLength, start, length);
  textLength += length;
  return span(texts + textLength - length, length);
}

function known(kind: u32, shift: u32): i64 {
  return ((kind >> shift) & 15) === UNKNOWN ? NULL : i64((kind >> shift) & 15);
}

/** `path` and `exact` are texts that were kept. The tally's pool must be one too. */
export function addRecord(kind: i32, depth: i64, tld: i64, path: i64, exact: i64, tally: usize, cold: i64): void {
  const to = records + recordCount++ * RECORD_BYTES;
  const classes = load<u32>(tally, CLASS);
  const isTotal = kind === KIND_TOTAL;
  store<i64>(to, kind, OUT_KIND * 8);
  store<i64>(to, depth, OUT_DEPTH * 8);
  store<i64>(to, tld, OUT_TLD * 8);
  store<i64>(to, path, OUT_PATH * 8);
  store<i64>(to, exact, OUT_PATH_BYTES * 8);
  store<i64>(to, isTotal ? NULL : load<i64>(tally, OWNER), OUT_UID * 8);
  store<i64>(to, isTotal ? NULL : known(classes, AGE_SHIFT), OUT_AGE * 8);
  store<i64>(to, isTotal ? NULL : known(classes, STATE_SHIFT), OUT_STATE * 8);
  store<i64>(to, isTotal || kind === KIND_OWNERS ? NULL : known(classes, SIZE_SHIFT), OUT_SIZE_CLASS * 8);
  store<i64>(to, isTotal ? NULL : load<i64>(tally, POOL_NAME), OUT_POOL * 8);
  store<i64>(to, load<i64>(tally, FILES), OUT_FILES * 8);
  store<i64>(to, load<i64>(tally, BYTES), OUT_SIZE * 8);
  store<i64>(to, load<i64>(tally, KILOBYTES), OUT_KBALLOC * 8);
  store<i64>(to, cold, OUT_COLD * 8);
}

export function coldBytes(tally: usize): i64 {
  return load<u32>(tally, CLASS) & COLD_BIT ? load<i64>(tally, BYTES) : 0;
}

function rankOf(record: usize): u32 {
  return load<u32>(record, OUT_KIND * 8) * LEVELS + min<u32>(load<u32>(record, OUT_DEPTH * 8), LEVELS - 1);
}

/** Lists the records by kind and depth, and otherwise in the order in which they came. */
export function sortRecords(list: usize): void {
  const end = records + recordCount * RECORD_BYTES;
  memory.fill(starts, 0, 4 * (RANKS + 1));
  for (let record = records; record < end; record += RECORD_BYTES) {
    const next = starts + 4 * (rankOf(record) + 1);
    store<u32>(next, load<u32>(next) + 1);
  }
  for (let at = starts; at < starts + 4 * RANKS; at += 4) store<u32>(at, load<u32>(at) + load<u32>(at, 4), 4);
  for (let record = records; record < end; record += RECORD_BYTES) {
    const place = starts + 4 * rankOf(record);
    store<u32>(list + 4 * load<u32>(place), record);
    store<u32>(place, load<u32>(place) + 1);
  }
}

/** Turns listed records into a table, and returns how many it took. */
export function tableRecords(list: usize, count: u32, table: usize): u32 {
  let taken: u32 = 0;
  let rank: u32 = 0;
  for (let bytes: u32 = 0; taken < min<u32>(count, TABLE_ROWS) && bytes < MAX_GROUP_BYTES; taken++) {
    const record = usize(load<u32>(list + taken * 4));
    if (taken >= MIN_GROUP_ROWS && rankOf(record) !== rank) break;
    rank = rankOf(record);
    for (let at = 0; at < RECORD_BYTES; at += 8)
      store<i64>(table + (at >> 3) * SLOT_BYTES + taken * 8, load<i64>(record + at));
    bytes += load<u32>(record, OUT_PATH * 8) + load<u32>(record, OUT_TLD * 8) + load<u32>(record, OUT_POOL * 8);
  }
  return taken;
}
