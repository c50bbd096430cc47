// The four answers at the top of a report.
import { daysBetween } from '../../base/text/days.js';
import { counted, formatSize } from '../../base/text/units.js';
import { formatGrowth, formatShare } from '../format.js';
import { MIN_POINTS, RATE_DAYS, urgency } from './forecast.js';
import type { Forecast, ReportData } from './model.js';
import { describeForecast, longDay } from './wording.js';

export interface Headline {
  id: 'size' | 'growth' | 'forecast' | 'cold';
  label: string;
  value: string;
  details: string[];
  /** From 0 to 1. */
  meter?: number;
  isUrgent?: boolean;
}

const URGENT_DAYS = 30;

export function headlines(report: ReportData): Headline[] {
  return [sizeOf(report), growthOf(report), forecastOf(report), coldOf(report)];
}

function sizeOf({ totals: { bytes, allocated, files }, tld, tldCount }: ReportData): Headline {
  const details = [counted(files, 'file') + (tld === undefined ? ` in ${counted(tldCount, 'tld')}` : '')];
  if (allocated !== null) details.push(`${formatSize(allocated)} allocated on disk`);
  return { id: 'size', label: 'Size', value: bytes === null ? 'Unknown' : formatSize(bytes), details };
}

function growthOf({ growth, acq, totals, trend }: ReportData): Headline {
  const card = { id: 'growth', label: 'Growth' } as const;
  if (totals.bytes === null || (!growth && trend.length > 1))
    return { ...card, value: 'Unknown', details: ['A listing has no sizes'] };
  if (!growth) return { ...card, value: 'Too little history', details: ['This is the first snapshot'] };
  const { since, bytes, before } = growth;
  const share =
    before > 0 ? `${bytes < 0 ? 'Down' : 'Up'} ${formatShare(Math.abs(bytes) / before)} since` : 'From nothing on';
  const daily = formatGrowth(bytes / daysBetween(since, acq));
  const details =
    bytes === 0 ? [`No change since ${longDay(since)}`] : [`${share} ${longDay(since)}`, `${daily} a day`];
  return { ...card, value: formatGrowth(bytes), details };
}

function forecastOf({ forecast, firstQuota, acq, totals }: ReportData): Headline {
  if ((totals.allocated ?? totals.bytes) === null)
    return { id: 'forecast', label: 'Fills', value: 'Unknown', details: ['The listing has no sizes'] };
  const [first, second] =
    firstQuota && urgency(firstQuota) < urgency(forecast) ? [firstQuota, forecast] : [forecast, firstQuota];
  const { outcome, date, used, limit, rate = 0 } = first;
  const details = [
    outcome === 'too little history' && `It takes ${MIN_POINTS} snapshots within ${RATE_DAYS} days`,
    outcome === 'no limit' &&
      `Growing by ${formatSize(rate)} a day. No ${first.tld === undefined ? 'capacity' : 'quota'} is set.`,
    date && `In ${counted(daysBetween(acq, date), 'day')}, at ${formatSize(rate)} a day`,
    limit !== undefined && `${formatSize(used)} of ${formatSize(limit)} used`,
    second && (second.date || second.outcome === 'full') && `${subjectOf(second)}: ${describeForecast(second)}`,
  ];
  return {
    id: 'forecast',
    label: subjectOf(first),
    value: describeForecast(first),
    details: details.filter((line) => typeof line === 'string'),
    meter: limit === undefined ? undefined : Math.min(used / limit, 1),
    isUrgent: outcome === 'full' || (date !== undefined && daysBetween(acq, date) <= URGENT_DAYS),
  };
}

function subjectOf({ tld }: Forecast): string {
  return tld === undefined ? 'Device fills' : `Quota of ${tld} fills`;
}

function coldOf({ totals: { cold, bytes }, coldDays, states, missing }: ReportData): Headline {
  const card = { id: 'cold', label: 'Cold' } as const;
  if (cold === null) return { ...card, value: 'Unknown', details: ['The listing lacks sizes or times'] };
  const share = bytes ? cold / bytes : 0;
  const unused = missing.includes('access') ? 'not written' : missing.includes('modify') ? 'not read' : 'unused';
  const details = [`${formatShare(share)} ${unused} for ${counted(coldDays, 'day')} or more`];
  if (states.some(({ name }) => name === 'migrated')) {
    const left = states.reduce((sum, state) => sum + (state.name === 'migrated' ? 0 : (state.cold ?? 0)), 0);
    details.push(`${formatSize(left)} of it not yet migrated`);
  }
  return { ...card, value: formatSize(cold), details, meter: share };
}
