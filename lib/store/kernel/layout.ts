// The shapes in which the kernel holds data. They follow from the columns, and the kernel is compiled with these numbers.
import { KIND, ROLLUP_COLUMNS } from '../rollups/columns.js';
import { AGE_CLASSES, SIZE_CLASSES } from '../snapshot/classes.js';
import { ATTRIBUTES, type Column, LABEL_COLUMNS, NUMBER_COLUMNS, TIME_COLUMNS } from '../snapshot/columns.js';

const CELL_BYTES = 8;
const HEADER_BYTES = 16;

/**
 * Offsets in a row: a header, a 64-bit cell for each number, the key, each label as a length byte and its text, and
 * zeros up to a multiple of 8. The key is the path as text. For a path that is not UTF-8, a NUL and the exact bytes follow.
 */
export const ROW = {
  size: 0,
  keyLength: 4,
  textLength: 8,
  tldStart: 12,
  tldLength: 14,
  numbers: HEADER_BYTES,
  key: HEADER_BYTES + NUMBER_COLUMNS.length * CELL_BYTES,
} as const;

/** No row is smaller: it has a one-byte key and empty labels. */
export const MIN_ROW_BYTES: number = Math.ceil((ROW.key + 1 + LABEL_COLUMNS.length) / 8) * 8;

export const NULL_CELL: bigint = -(2n ** 63n);

/** Rows in a table, and so in a Parquet row group. */
export const TABLE_ROWS = 65_536;

/** With room for decoders to overshoot, and not a power of two, or all slots of a row would compete for one cache set. */
export const SLOT_BYTES: number = TABLE_ROWS * CELL_BYTES + 1344;

/** A table is one array of 64-bit cells for each of these. */
export const SLOTS: readonly Column[] = [...ATTRIBUTES, 'path', 'path_bytes', 'tld'];
export const TABLE_BYTES: number = SLOTS.length * SLOT_BYTES;

export function slotAddress(table: number, column: Column): number {
  return table + SLOTS.indexOf(column) * SLOT_BYTES;
}

/**
 * Offsets in a step, which reads one field of a SHOW text and then the fixed text `after` it.
 * - `stop` is the first byte of that text, or 0 if there is none.
 * - `padding` is 0, or one more than the number of spaces that must follow a field that spaces may surround.
 * - A count is the time `origin + count * scale`.
 * - A word may stand in the field's place. The first half of its room is the word, and the second the flags that it means.
 * - Each text starts with a length byte.
 */
export const STEP = {
  kind: 0,
  slot: 1,
  isLast: 2,
  stop: 3,
  padding: 4,
  wordCount: 5,
  origin: 8,
  scale: 16,
  words: 32,
  after: 176,
  bytes: 272,
} as const;
export const WORD_BYTES = 48;

/** The kinds of step. `text` is passed over, and `word` takes nothing but the step's words. */
export const READ_AS = {
  nothing: 0,
  integer: 1,
  time: 2,
  number: 3,
  label: 4,
  text: 5,
  count: 6,
  path: 7,
  name: 8,
  word: 9,
} as const;

export const MAX_STEPS = 48;
export const MAX_LAYOUTS = 8;
export const LAYOUT_BYTES: number = MAX_STEPS * STEP.bytes;

/** Offsets in the description of a listing's lines: three flags, and layouts to try in turn, each a list of steps. */
export const FORM = { isPercent: 0, isCrlf: 1, takesSnapshotIds: 2, layoutCount: 3, layouts: 16 } as const;
export const FORM_BYTES: number = FORM.layouts + MAX_LAYOUTS * LAYOUT_BYTES;

/** How many rows of a roll-up, and how much of their text, are sorted and written at a time. */
export const RECORDS: number = 1 << 17;
export const RECORD_TEXT_BYTES: number = 16 << 20;
export const RECORD_BYTES: number = ROLLUP_COLUMNS.length * CELL_BYTES;

/** Spells the names of a table as the kernel does: `isLast` with the prefix `STEP_` is `STEP_IS_LAST`. */
function constantsOf(table: Record<string, number>, prefix: string = ''): Record<string, number> {
  const spell = (name: string): string => prefix + name.replace(/[A-Z]/g, '_$&').toUpperCase();
  return Object.fromEntries(Object.entries(table).map(([name, number]) => [spell(name), number]));
}

/** The content of the kernel's module `constants`, which scripts/build-kernel.js makes. A column's name gives its slot. */
export function kernelConstants(): Record<string, number> {
  const firstTime = SLOTS.indexOf(TIME_COLUMNS[0]);
  if (TIME_COLUMNS.some((name, at) => SLOTS[firstTime + at] !== name))
    throw new Error('The kernel needs TIME_COLUMNS side by side in NUMBER_COLUMNS, in the same order.');
  if (LABEL_COLUMNS.slice(0, 3).join() !== 'pool,mode,misc')
    throw new Error('The kernel needs pool, mode and misc first in LABEL_COLUMNS, to tell a directory.');
  return {
    ...Object.fromEntries(SLOTS.map((name, slot) => [name.toUpperCase(), slot])),
    FIRST_TIME: firstTime,
    LAST_TIME: firstTime + TIME_COLUMNS.length - 1,
    NUMBER_COUNT: NUMBER_COLUMNS.length,
    LABEL_COUNT: LABEL_COLUMNS.length,
    SLOT_BYTES,
    ROW_SIZE: ROW.size,
    KEY_LENGTH: ROW.keyLength,
    TEXT_LENGTH: ROW.textLength,
    TLD_START: ROW.tldStart,
    TLD_LENGTH: ROW.tldLength,
    NUMBERS: ROW.numbers,
    KEY: ROW.key,
    ...constantsOf(FORM),
    ...constantsOf(STEP, 'STEP_'),
    ...constantsOf(READ_AS, 'AS_'),
    ...constantsOf(KIND, 'KIND_'),
    ...Object.fromEntries(ROLLUP_COLUMNS.map((name, at) => [`OUT_${name.toUpperCase()}`, at])),
    AGE_BOUNDS: AGE_CLASSES.length - 1,
    SIZE_BOUNDS: SIZE_CLASSES.length - 1,
    RECORDS,
    RECORD_TEXT_BYTES,
    RECORD_BYTES,
    TABLE_ROWS,
    WORD_BYTES,
    LAYOUT_BYTES,
  };
}
