// The shapes in which the kernel holds data. They follow from the columns, and the kernel is compiled with these numbers.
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
 * Offsets in the description of a listing's line: two flags, the form of its times, and a list of steps.
 * A step is a slot, a length, and the literal text that precedes the slot's value.
 */
export const LINE = { isPercent: 0, isCrlf: 1, timeForm: 16, steps: 96, stepBytes: 64 } as const;

/** What a step has in place of a slot if it stores nothing. */
export const STEP = {
  skippedInteger: SLOTS.length + 1,
  skippedLabel: SLOTS.length + 2,
  last: SLOTS.length + 3,
} as const;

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
    IS_PERCENT: LINE.isPercent,
    IS_CRLF: LINE.isCrlf,
    TIME_FORM: LINE.timeForm,
    STEPS: LINE.steps,
    STEP_BYTES: LINE.stepBytes,
    SKIPPED_INTEGER: STEP.skippedInteger,
    SKIPPED_LABEL: STEP.skippedLabel,
    LAST_STEP: STEP.last,
  };
}
