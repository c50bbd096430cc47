// The part of a report that comes from earlier days.
import { existsSync } from 'node:fs';
import type { DuckDbLimits } from '../../base/duckdb.js';
import { addDays } from '../../base/text/days.js';
import { printable } from '../../base/text/names.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { selectChurn } from '../../pipeline/churn/database.js';
import { readingPath } from '../../store/quotas/reading.js';
import { isPartial } from '../../store/snapshot/caveats.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { type Day, listDays } from '../history.js';
import { warningsOf } from '../notices.js';
import { type Outlook, outlookOf } from '../quotas/outlook.js';
import { hasSiteQuotas, type SiteQuotas } from '../quotas/site.js';
import { fitted, HISTORY_DAYS, LIMITS, tldName } from './limits.js';
import { CHURN_KINDS, type ChurnDay, type ReportData } from './model.js';
import { readSizes, type Sizes, type SizesRequest } from './sizes.js';

export interface TimelineRequest extends Omit<SizesRequest, 'hasQuotas'> {
  manifest: Manifest;
  site: SiteQuotas;
  /** For measuring snapshots of the first release. */
  limits: DuckDbLimits;
}

export interface Timeline extends Pick<ReportData, 'churn' | 'activity' | 'warnings'> {
  sizes: Sizes;
  /** In a tld's report, only those that concern it. */
  outlooks: Outlook[];
}

async function readTimeline(request: TimelineRequest, { pulse }: TaskContext): Promise<Timeline> {
  const { data, manifest, tld, limits, site } = request;
  const { device, acq } = manifest;
  const days = [...listDays(data, device).filter((day) => day.acq < acq), manifest];
  const hasQuotas = hasSiteQuotas(site) || existsSync(readingPath(data, manifest));
  const sizes = await readSizes({ data, tld, hasQuotas }, days, { ...limits, pulse });
  const quotas = outlookOf({ data, device, acq, site, tld }, sizes.parts, pulse);
  const partial = new Set(days.filter(isPartial).map((day) => day.acq));
  const churn = dailyChurn(data, manifest, tld).map((row) => ({
    ...row,
    isPartial: partial.has(row.day) || partial.has(row.prior),
  }));
  const current = days.slice(-2);
  const warnings = days
    .filter((day) => day.acq >= (churn[0]?.prior ?? acq))
    .reverse()
    .flatMap((day) => {
      const text = [...warningsFor(day, tld), ...(day === manifest ? quotaWarnings(quotas.warnings, tld) : [])].join(
        ' ',
      );
      return text ? { day: day.acq, text, isCurrent: current.includes(day) } : [];
    });
  const activity = tld === undefined ? busiestTlds(data, manifest, churn) : [];
  return { sizes, outlooks: quotas.outlooks, churn, activity, warnings: fitted(warnings, 'warnings') };
}

export const timelineTask: Task<TimelineRequest, Timeline> = task(import.meta.url, readTimeline);

/** The snapshots' own words name paths, which may be another tld's. */
function warningsFor(day: Day, tld?: string): string[] {
  if (tld === undefined) return warningsOf(day).map(printable);
  if (isPartial(day)) return ['The scan missed some files of the device, so this tld may be incomplete.'];
  return day.shrunk ? ['Most files of the device were gone on this day, so this tld may be incomplete.'] : [];
}

function quotaWarnings(warnings: string[], tld?: string): string[] {
  if (tld === undefined) return warnings.map(printable);
  return warnings.length > 0 ? ["GPFS's quotas were not read in full, so this tld's may be missing or old."] : [];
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
