import { InputError } from '../base/errors.js';
import type { ChurnRow } from '../pipeline/churn/counts.js';
import { readChurn } from '../pipeline/churn/database.js';
import { requireSnapshot } from '../store/snapshot/catalog.js';
import { type Day, findDay, readTldTotals } from './history.js';

export interface ChurnQuery {
  device: string;
  /** By default the snapshot before `to`, or with `daily` the first. */
  from?: string;
  /** By default the newest snapshot. */
  to?: string;
  /** Gives the stored churn of every day in the range, and not the difference between its ends. */
  daily?: boolean;
  tld?: string;
}

export interface SharedChurnRow extends ChurnRow {
  /** The tld's files on `log_dt`. */
  files: number | null;
  /** `total` over the paths that the tld had on either day, so from 0 to 1. */
  share: number | null;
}

export interface ChurnAnswer {
  rows: SharedChurnRow[];
  to: string;
  /** The days that were compared, for their warnings. */
  days: Day[];
}

export async function findChurn(data: string, query: ChurnQuery): Promise<ChurnAnswer> {
  const { device, from, daily, tld } = query;
  // The churn of a pruned day is still on record, and a range may end on any date.
  const isUsable = query.to !== undefined && (daily || findDay(data, device, query.to));
  const to = (isUsable && query.to) || requireSnapshot(data, device, query.to).acq;
  checkOrder(from, to, daily);
  const all = daily ? readChurn(data, { device, from, to, tld }) : await churnBetween(data, device, from, to);
  const rows = all.filter((row) => tld === undefined || row.tld === tld);
  const dates = [...new Set([to, ...rows.flatMap((row) => [row.prior_log_dt, row.log_dt])])].sort();
  const days = dates.flatMap((acq) => findDay(data, device, acq) ?? []);
  if (tld !== undefined && rows.length === 0 && !days.some((day) => readTldTotals(data, day).has(tld)))
    throw new InputError(`${device} has no tld "${tld}" on these days. \`ilm du --device ${device}\` lists its tlds.`);
  return { rows: withShares(data, rows, days), to, days };
}

export function checkOrder(from: string | undefined, to: string, mayBeEqual: boolean = false): void {
  if (from === undefined || from < to || (mayBeEqual && from === to)) return;
  throw new InputError(`--from ${from} is not before ${to}. Give the earlier date to --from and the later to --to.`);
}

async function churnBetween(data: string, device: string, from: string | undefined, to: string): Promise<ChurnRow[]> {
  const stored = readChurn(data, { device, from: to, to });
  if (from === undefined || stored[0]?.prior_log_dt === from) return stored;
  const { compareSnapshots } = await import('../pipeline/churn/calculate.js');
  const rows = await compareSnapshots(data, requireSnapshot(data, device, from), requireSnapshot(data, device, to));
  return rows.sort((a, b) => Buffer.from(a.tld ?? '').compare(Buffer.from(b.tld ?? '')));
}

export const CHURN_ORDERS = ['total', 'bytes', 'share', 'name'] as const;

export type ChurnOrder = (typeof CHURN_ORDERS)[number];

const WEIGHTS: Record<ChurnOrder, (row: SharedChurnRow) => number> = {
  total: (row) => Number(row.total),
  bytes: (row) => Number(row.created_bytes) + Number(row.deleted_bytes) + Number(row.modified_bytes),
  share: (row) => row.share ?? 0,
  name: () => 0,
};

/** By day, and within a day the greatest first. `top` rows are kept of each day. Ties stay in the order of their names. */
export function rankChurn(rows: SharedChurnRow[], order: ChurnOrder, top?: number): SharedChurnRow[] {
  const days = new Map<string, SharedChurnRow[]>();
  for (const row of rows) if (!days.get(row.log_dt)?.push(row)) days.set(row.log_dt, [row]);
  const by =
    (key: ChurnOrder): ((a: SharedChurnRow, b: SharedChurnRow) => number) =>
    (a, b) =>
      WEIGHTS[key](b) - WEIGHTS[key](a);
  return [...days.values()].flatMap((day) => {
    const busiest = new Set(day.toSorted(by(order === 'name' ? 'total' : order)).slice(0, top));
    return day.filter((row) => busiest.has(row)).sort(by(order));
  });
}

/** The rows come by day, so one day's totals are in memory at a time. */
function withShares(data: string, rows: ChurnRow[], days: Day[]): SharedChurnRow[] {
  let loaded: { acq: string; totals?: ReturnType<typeof readTldTotals> } | undefined;
  return rows.map((row) => {
    if (loaded?.acq !== row.log_dt) {
      const day = days.find(({ acq }) => acq === row.log_dt);
      loaded = { acq: row.log_dt, totals: day && readTldTotals(data, day) };
    }
    if (!loaded.totals) return { ...row, files: null, share: null };
    const { rows: entries = 0, directories = 0 } = loaded.totals.get(row.tld) ?? {};
    const files = entries - directories;
    return { ...row, files, share: Number(row.total) / Math.max(files + Number(row.deleted), 1) };
  });
}
