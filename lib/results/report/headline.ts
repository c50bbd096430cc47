// The four answers at the top of a report.
import { daysBetween } from '../../base/text/days.js';
import { counted, formatSize } from '../../base/text/units.js';
import { formatGrowth, formatShare } from '../format.js';
import { isSoon, MIN_POINTS, RATE_DAYS } from './forecast.js';
import type { ReportData } from './model.js';
import { describeLimits } from './quotas.js';
import { describeForecast, describeRate, longDay } from './wording.js';

export interface Headline {
  id: 'size' | 'growth' | 'forecast' | 'cold';
  label: string;
  value: string;
  details: string[];
  /** Why the figure may be off. */
  caveat?: string;
  /** From 0 to 1. */
  meter?: number;
  isUrgent?: boolean;
}

export function headlines(report: ReportData): Headline[] {
  return [sizeOf(report), growthOf(report), forecastOf(report), coldOf(report)];
}

function sizeOf({ totals: { bytes, allocated, files }, tld, tldCount, isPartial }: ReportData): Headline {
  const details = [counted(files, 'file') + (tld === undefined ? ` in ${counted(tldCount, 'tld')}` : '')];
  if (allocated !== null) details.push(`${formatSize(allocated)} allocated on disk`);
  return {
    id: 'size',
    label: 'Size',
    value: bytes === null ? 'Unknown' : formatSize(bytes),
    details,
    caveat: isPartial ? 'Incomplete: the scan missed files' : undefined,
  };
}

function growthOf({ growth, acq, totals, trend }: ReportData): Headline {
  const card = { id: 'growth', label: 'Growth' } as const;
  if (!growth) {
    if (totals.bytes !== null && trend.some(({ basis }) => basis === 'rows'))
      return { ...card, value: 'Too little history', details: ['The pruned days counted each hard link'] };
    if (totals.bytes === null || trend.length > 1)
      return { ...card, value: 'Unknown', details: ['A listing has no sizes'] };
    return { ...card, value: 'Too little history', details: ['This is the first snapshot'] };
  }
  const { since, bytes, before, caveat } = growth;
  const share = before > 0 ? `${bytes < 0 ? 'Down' : 'Up'} ${formatShare(Math.abs(bytes) / before)}` : 'From nothing';
  // The only rate at the top is the forecast's, since an average over other days would seem to contradict its date.
  const details = [
    `${bytes === 0 ? 'No change' : share} in ${counted(daysBetween(since, acq), 'day')}`,
    `Since ${longDay(since)}`,
  ];
  return { ...card, value: formatGrowth(bytes), details, caveat };
}

function forecastOf({ forecast, acq, totals, isPartial, trend }: ReportData): Headline {
  if ((totals.allocated ?? totals.bytes) === null && !forecast.holder)
    return { id: 'forecast', label: 'Fills', value: 'Unknown', details: ['The listing has no sizes'] };
  const { outcome, date, used, limit, rate, tld } = forecast;
  const pace = rate === undefined ? undefined : `${describeRate(rate)}${totals.allocated === null ? '' : ' on disk'}`;
  const alike = new Set(trend.map(({ series }) => series)).size > 1 ? ' that leave out the same paths' : '';
  const details = [
    limit !== undefined &&
      `${formatShare(used / Math.max(limit, 1))} full: ${formatSize(used)} of ${formatSize(limit)} used`,
    date ? `In ${counted(daysBetween(acq, date), 'day')}, at ${pace}` : pace,
    forecast.holder !== undefined && ['As GPFS counts it', ...describeLimits(forecast)].join(', '),
    outcome === 'too little history' && `It takes ${MIN_POINTS} snapshots within ${RATE_DAYS} days${alike}`,
    outcome === 'no limit' && `No ${tld === undefined ? 'capacity' : 'quota'} is set`,
  ];
  return {
    id: 'forecast',
    label: tld === undefined ? 'Device fills' : `Quota of ${tld} fills`,
    value: describeForecast(forecast),
    details: details.filter((line) => typeof line === 'string'),
    caveat:
      isPartial && limit !== undefined && !forecast.holder ? 'The scan missed files, so it may be fuller' : undefined,
    meter: limit === undefined ? undefined : Math.min(used / Math.max(limit, 1), 1),
    isUrgent: outcome === 'full' || isSoon(forecast, acq),
  };
}

function coldOf({ totals: { cold, bytes }, coldDays, states, missing, coldWarning }: ReportData): Headline {
  const card = { id: 'cold', label: 'Cold' } as const;
  if (cold === null) return { ...card, value: 'Unknown', details: ['The listing lacks sizes or times'] };
  const share = bytes ? cold / bytes : 0;
  const unused = missing.includes('access') ? 'not written' : missing.includes('modify') ? 'not read' : 'unused';
  const details = [`${formatShare(share)} ${unused} for ${counted(coldDays, 'day')} or more`];
  if (states.some(({ name }) => name === 'migrated')) {
    const left = states.reduce((sum, state) => sum + (state.name === 'migrated' ? 0 : (state.cold ?? 0)), 0);
    details.push(`${formatSize(left)} of it not yet migrated`);
  }
  return {
    ...card,
    value: formatSize(cold),
    details,
    meter: share,
    caveat: coldWarning && 'Mounted with noatime, so these files may be in use',
  };
}
