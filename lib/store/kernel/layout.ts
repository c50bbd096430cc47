// Mirrors assembly/layout.ts, which explains these.
import { ATTRIBUTES, type Column } from '../snapshot/columns.js';

export const ROW = { keyLength: 4, textLength: 8, tldStart: 12, tldLength: 14, numbers: 16, key: 112 } as const;

/** No row is smaller: a header, a one-byte key and four empty labels. */
export const MIN_ROW_BYTES = 120;

export const NULL_CELL: bigint = -(2n ** 63n);

/** Rows in a table, and so in a Parquet row group. */
export const TABLE_ROWS = 65_536;
export const SLOT_BYTES: number = TABLE_ROWS * 8 + 1344;

export const SLOTS: readonly Column[] = [...ATTRIBUTES, 'path', 'path_bytes', 'tld'];
export const TABLE_BYTES: number = SLOTS.length * SLOT_BYTES;

export function slotAddress(table: number, column: Column): number {
  return table + SLOTS.indexOf(column) * SLOT_BYTES;
}
