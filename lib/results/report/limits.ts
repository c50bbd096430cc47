// A report must be small enough to mail, however many tlds there are and however long their names.

import { printable } from '../../base/text/names.js';
import { NO_TLD } from '../format.js';

export const HISTORY_DAYS = 366;

/** How many rows each list may have, and how many bytes of JSON. Together with the script they stay under 5 MB. */
export const LIMITS = {
  tree: { rows: 15_000, bytes: 1_100_000 },
  tlds: { rows: 10_000, bytes: 1_700_000 },
  activity: { rows: 200, bytes: 500_000 },
  owners: { rows: 1000, bytes: 150_000 },
  growers: { rows: 200, bytes: 100_000 },
  warnings: { rows: 400, bytes: 80_000 },
  quotas: { rows: 24, bytes: 10_000 },
  labels: { rows: 50, bytes: 20_000 },
} as const;

/** JSON that is safe inside a script element. */
export function embeddedJson(value: unknown): string {
  return JSON.stringify(value).replaceAll('<', '\\u003c');
}

/** The first rows, as many as the limits allow. */
export function fitted<Row>(rows: Row[], list: keyof typeof LIMITS): Row[] {
  const kept = rows.slice(0, LIMITS[list].rows);
  let bytes = 0;
  return kept.filter((row) => {
    bytes += Buffer.byteLength(embeddedJson(row)) + 1;
    return bytes <= LIMITS[list].bytes;
  });
}

export function tldName(tld: string | null): string {
  return tld === null ? NO_TLD : printable(tld);
}
