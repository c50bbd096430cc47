// The part of a report that comes from earlier days. It uses their recorded totals, and reads none of their rows.
import { range } from '../../base/batches.js';
import { addDays, daysBetween } from '../../base/text/days.js';
import { printable } from '../../base/text/names.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { selectChurn } from '../../pipeline/churn/database.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { type Day, listDays, readTldTotals, type TldTotals } from '../history.js';
import { RATE_DAYS } from './forecast.js';
import { fitted, HISTORY_DAYS, LIMITS, tldName } from './limits.js';
import { CHURN_KINDS, type ChurnDay, type ReportData, type TrendPoint } from './model.js';

export interface TimelineRequest {
  data: string;
  manifest: Manifest;
  tld?: string;
  /** Whether each tld needs a forecast. */
  hasQuotas: boolean;
}

export interface Timeline extends Pick<ReportData, 'trend' | 'churn' | 'activity' | 'warnings'> {
  /** The day that growth is counted from. */
  baseline?: Day;
  /** Each tld's totals on some of the days, among them the last and the baseline. */
  samples: { day: string; tlds: Map<string | null, Omit<TrendPoint, 'day'>> }[];
}

const GROWTH_DAYS = 30;
// A day's totals by tld take a while to read where there are thousands of tlds.
const QUOTA_SAMPLES = 12;
const TLD_TREND_SAMPLES = 30;

export const isPartial = (day?: Day): boolean =>
  day !== undefined && (day.badLines > 0 || (day.scan?.unreadable ?? 0) > 0);

function readTimeline({ data, manifest, tld, hasQuotas }: TimelineRequest, { pulse }: TaskContext): Timeline {
  const { device, acq } = manifest;
  const earlier = listDays(data, device).filter((day) => day.acq < acq);
  const within = (count: number): Day[] => [...earlier.filter((day) => daysBetween(day.acq, acq) <= count), manifest];
  // Files that a scan missed would pass for growth.
  const baseline =
    within(GROWTH_DAYS)
      .slice(0, -1)
      .find((day) => !isPartial(day)) ?? earlier.at(-1);
  const sampled = new Set<Day>([manifest, ...(baseline ? [baseline] : [])]);
  if (tld !== undefined) for (const day of spread(within(HISTORY_DAYS), TLD_TREND_SAMPLES)) sampled.add(day);
  if (tld !== undefined || hasQuotas) for (const day of spread(within(RATE_DAYS), QUOTA_SAMPLES)) sampled.add(day);
  const samples = [...sampled]
    .sort((a, b) => a.acq.localeCompare(b.acq))
    .map((day) => {
      pulse.advance();
      const totals = [...readTldTotals(data, day)].filter(([name]) => tld === undefined || name === tld);
      return { day: day.acq, tlds: new Map(totals.map(([name, each]) => [name, sizesOf(each)])) };
    });
  const trend =
    tld === undefined
      ? within(HISTORY_DAYS).map((day) => ({ day: day.acq, ...sizesOf(day) }))
      : samples.map(({ day, tlds }) => ({ day, bytes: 0, allocated: 0, ...tlds.get(tld) }));
  const days = new Map([...earlier, manifest].map((day) => [day.acq, day]));
  const churn = dailyChurn(data, manifest, tld).map((row) => ({
    ...row,
    isPartial: isPartial(days.get(row.day)) || isPartial(days.get(row.prior)),
  }));
  const shown = [...days.values()].filter((day) => day.acq >= (churn[0]?.prior ?? acq));
  const current = [acq, earlier.at(-1)?.acq];
  const warnings = shown
    .reverse()
    .flatMap((day) =>
      warningsOf(day, tld).map((text) => ({ day: day.acq, text, isCurrent: current.includes(day.acq) })),
    );
  const activity = tld === undefined ? busiestTlds(data, manifest, churn) : [];
  return { baseline, samples, trend, churn, activity, warnings: fitted(warnings, 'warnings') };
}

export const timelineTask: Task<TimelineRequest, Timeline> = task(import.meta.url, readTimeline);

function sizesOf({ bytes, kballoc }: Pick<TldTotals, 'bytes' | 'kballoc'>): Omit<TrendPoint, 'day'> {
  return { bytes: Number(bytes), allocated: 1024 * Number(kballoc) };
}

/** At most `count` of them, evenly, with the first and the last. */
function spread(days: Day[], count: number): Day[] {
  if (days.length <= count) return days;
  return range(0, count).flatMap((at) => days[Math.round((at * (days.length - 1)) / (count - 1))] ?? []);
}

/** The snapshots' own words name paths, which may be another tld's. */
function warningsOf(day: Day, tld?: string): string[] {
  if (tld === undefined) return day.warnings.map(printable);
  return isPartial(day)
    ? ['The scan missed some files of the device. Any that were in this tld count as deleted.']
    : [];
}

const IN_RANGE = 'device = ? AND log_dt BETWEEN ? AND ?';

const rangeOf = ({ device, acq }: Manifest): string[] => [device, addDays(acq, 1 - HISTORY_DAYS), acq];

// SQLite's total() gives a float, where sum() would fail on overflow.
function dailyChurn(data: string, manifest: Manifest, tld?: string): Omit<ChurnDay, 'isPartial'>[] {
  const sums = CHURN_KINDS.flatMap((kind) => [kind, `${kind}_bytes`]).map(
    (name) => `iif(count(${name}), total(${name}), NULL) AS ${name}`,
  );
  return selectChurn(
    data,
    `SELECT log_dt AS day, min(prior_log_dt) AS prior, ${sums} FROM churn
      WHERE ${IN_RANGE} AND ${tld === undefined ? '? IS NULL' : 'tld = ?'} GROUP BY log_dt ORDER BY log_dt`,
    [...rangeOf(manifest), tld ?? null],
  );
}

function busiestTlds(data: string, manifest: Manifest, churn: ChurnDay[]): ReportData['activity'] {
  const rows = selectChurn<{ tld: string | null; days: string }>(
    data,
    `SELECT tld, json_group_object(log_dt, total) AS days FROM churn WHERE ${IN_RANGE} AND total > 0
      GROUP BY tld ORDER BY total(total) DESC, tld LIMIT ${LIMITS.activity.rows}`,
    rangeOf(manifest),
  );
  const lines = rows.map(({ tld, days }) => {
    const totals = JSON.parse(days) as Record<string, number>;
    return { name: tldName(tld), totals: churn.map(({ day }) => totals[day] ?? 0) };
  });
  return fitted(lines, 'activity');
}
