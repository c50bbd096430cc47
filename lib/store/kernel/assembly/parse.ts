// Turns lines of known layouts into rows. It stops at the first line that deviates in any way.
import { labels, readFields, skipSpaces, writeLabels } from './fields';
import {
  GENERATION,
  INODE,
  IS_CRLF,
  IS_PERCENT,
  KEY,
  KEY_LENGTH,
  LABEL_COUNT,
  LAYOUT_BYTES,
  LAYOUT_COUNT,
  LAYOUTS,
  NULL,
  NUMBER_COUNT,
  NUMBERS,
  TAKES_SNAPSHOT_IDS,
  TEXT_LENGTH,
} from './layout';
import { finishRow } from './rows';
import { decodePath, decodeShow, textEnd } from './text';
import { readInteger, value } from './values';

const MAX_LINE: usize = 1 << 20;
const MAX_SHOW = 8192;
const show = memory.data(MAX_SHOW + 256);

/** Where the next row goes, and how many lines the last call took. */
export let nextRow: usize = 0;
export let linesTaken: u32 = 0;

let inode: i64 = 0;
let generation: i64 = 0;

/** Returns the start of the first line not taken. The byte before `end` must be a newline. */
export function parseLines(form: usize, start: usize, end: usize, row: usize, rowLimit: usize, maxLines: u32): usize {
  const isPercent = load<bool>(form, IS_PERCENT);
  let line = start;
  nextRow = row;
  for (linesTaken = 0; line < end && nextRow < rowLimit && linesTaken < maxLines; linesTaken++) {
    const head = readHead(line, load<bool>(form, TAKES_SNAPSHOT_IDS));
    const path = head ? decodeShow(head, show, show + MAX_SHOW, isPercent) : 0;
    const next = path ? decodePath(path, nextRow + KEY, isPercent, load<bool>(form, IS_CRLF)) : 0;
    if (!next || next - line > MAX_LINE || !readShow(form, nextRow)) break;
    store<u32>(nextRow, textEnd - nextRow - KEY, KEY_LENGTH);
    store<u32>(nextRow, textEnd - nextRow - KEY, TEXT_LENGTH);
    const size = finishRow(nextRow, writeLabels(textEnd));
    if (!size) break;
    nextRow += size;
    line = next;
  }
  return line;
}

/** Reads `inode generation snapshot`, after the `<node> ` of captured output, up to the blank that follows. */
function readHead(line: usize, takesSnapshotIds: bool): usize {
  let at = skipSpaces(line);
  if (load<u8>(at) === 0x3c) {
    at = readInteger(at + 1);
    if (!at || load<u16>(at) !== 0x203e) return 0;
    at += 2;
  }
  at = readInteger(at);
  inode = value;
  at = readAfterBlanks(at);
  generation = value;
  at = readAfterBlanks(at);
  return at && isBlank(at) && (value === 0 || takesSnapshotIds) ? at : 0;
}

function isBlank(at: usize): bool {
  return load<u8>(at) === 0x20 || load<u8>(at) === 0x09;
}

function skipBlanks(start: usize): usize {
  let at = start;
  while (isBlank(at)) at++;
  return at;
}

function readAfterBlanks(at: usize): usize {
  return at && isBlank(at) ? readInteger(skipBlanks(at)) : 0;
}

function readShow(form: usize, row: usize): bool {
  const first = skipBlanks(show);
  for (let index: u32 = 0; index < load<u8>(form, LAYOUT_COUNT); index++) {
    for (let slot = 0; slot < NUMBER_COUNT; slot++) store<i64>(row + slot * 8, NULL, NUMBERS);
    for (let label = 0; label < LABEL_COUNT; label++) store<u64>(labels + label * 8, 0);
    if (inode !== 0) store<i64>(row + INODE * 8, inode, NUMBERS);
    if (generation !== 0) store<i64>(row + GENERATION * 8, generation, NUMBERS);
    if (readFields(form + LAYOUTS + index * LAYOUT_BYTES, first, row)) return true;
  }
  return false;
}
