// The quotas that need attention, for the top of a report.

import { printable } from '../../base/text/names.js';
import { counted, formatCount, formatSize } from '../../base/text/units.js';
import { formatShare } from '../format.js';
import type { Outlook } from '../quotas/outlook.js';
import { isSoon, SOON_DAYS, urgency } from './forecast.js';
import { fitted } from './limits.js';
import type { Forecast, Quotas } from './model.js';
import { describeForecast, describeRate } from './wording.js';

/** From this share on, a quota is named even if it does not grow. */
const NEARLY_FULL = 0.9;

export interface QuotaLine {
  name: string;
  /** Of the quota. It passes 1 for a tld that is over. */
  share: number;
  amount: string;
  outlook: string;
  isOver: boolean;
}

export interface SortedQuotas {
  /** Each tld's quota of blocks. */
  byTld: Map<string | null, Forecast>;
  inodeShares: Map<string | null, number>;
  others: Forecast[];
}

/** A tld that lies under two roots can be two filesets. The more urgent stands for it. */
export function sortQuotas(outlooks: Outlook[]): SortedQuotas {
  const sorted: SortedQuotas = { byTld: new Map(), inodeShares: new Map(), others: [] };
  for (const { tld = null, isOfTld, forecast } of outlooks.toSorted((a, b) => byUrgency(a.forecast, b.forecast))) {
    if (isOfTld && !forecast.unit && !sorted.byTld.has(tld)) sorted.byTld.set(tld, forecast);
    else sorted.others.push(forecast);
    if (isOfTld && forecast.unit)
      sorted.inodeShares.set(tld, Math.max(shareOf(forecast), sorted.inodeShares.get(tld) ?? 0));
  }
  return sorted;
}

export function byUrgency(a: Forecast, b: Forecast): number {
  return urgency(a) - urgency(b) || shareOf(b) - shareOf(a);
}

export function summarizeQuotas(forecasts: Forecast[], acq: string): Quotas | undefined {
  if (forecasts.length === 0) return undefined;
  const ranked = forecasts.toSorted(byUrgency);
  const over = ranked.filter(({ outcome }) => outcome === 'full').length;
  const soon = ranked.filter((forecast) => isSoon(forecast, acq)).length;
  // With none to worry about, the next to fill is still worth a line.
  const urgent = ranked.slice(0, over + soon || Number(ranked[0]?.date !== undefined));
  const shown = [...urgent, ...ranked.slice(urgent.length).filter((each) => shareOf(each) >= NEARLY_FULL)];
  return { count: forecasts.length, over, soon, first: fitted(shown, 'quotas') };
}

export function quotaSentence(quotas: Quotas): string {
  const { count, over } = quotas;
  const ofAll = count === 1 ? 'The one tld with a quota' : `${formatCount(over)} of ${counted(count, 'tld')}`;
  return withSoon(over === 0 ? 'No tld is over quota' : `${ofAll} ${over === 1 ? 'is' : 'are'} over quota`, quotas);
}

export function otherQuotaSentence(quotas: Quotas): string {
  const { count, over } = quotas;
  const reached = `${formatCount(over)} of ${counted(count, 'limit')} ${over === 1 ? 'is' : 'are'} reached`;
  return `Inodes, users, groups and other filesets: ${withSoon(over === 0 ? 'no limit is reached' : reached, quotas)}`;
}

function withSoon(first: string, { over, soon }: Quotas): string {
  if (soon === 0) return first;
  return `${first}, ${over === 0 ? 'but' : 'and'} ${formatCount(soon)}${over === 0 ? '' : ' more'} will be within ${SOON_DAYS} days`;
}

export function quotaLines({ first }: Quotas): QuotaLine[] {
  return first.map((forecast) => ({
    name: quotaName(forecast),
    share: shareOf(forecast),
    amount: describeAmount(forecast),
    outlook: describeOutlook(forecast),
    isOver: forecast.outcome === 'full',
  }));
}

export function quotaName({ holder, tld = '', unit }: Forecast): string {
  return `${holder ?? tld}${unit ? `, ${unit}` : ''}`;
}

export function describeAmount(forecast: Forecast): string {
  const format = formatterOf(forecast);
  return `${format(forecast.used)} of ${format(forecast.limit ?? 0)} (${formatShare(shareOf(forecast))})`;
}

export function describeOutlook(forecast: Forecast): string {
  const { outcome, used, limit = 0, rate = 0, unit } = forecast;
  if (outcome === 'full')
    return [`${formatterOf(forecast)(used - limit)} over`, ...describeLimits(forecast)].join(', ');
  if (outcome !== 'fills') return describeForecast(forecast).toLowerCase();
  return `full on ${describeForecast(forecast)} at ${unit ? `+${formatCount(rate)} a day` : describeRate(rate)}`;
}

/** What lies beyond a soft limit. */
export function describeLimits(forecast: Forecast): string[] {
  const { hard, grace } = forecast;
  return [
    ...(hard === undefined ? [] : [`hard limit ${formatterOf(forecast)(hard)}`]),
    ...(grace === undefined ? [] : [grace === 'expired' ? 'grace expired' : `${printable(grace)} of grace left`]),
  ];
}

const shareOf = ({ used, limit = 0 }: Forecast): number => used / Math.max(limit, 1);

const formatterOf = ({ unit }: Forecast): ((amount: number) => string) => (unit ? formatCount : formatSize);

/** How many more need attention than are named. */
export function unnamedQuotas({ over, soon, first }: Quotas): number {
  return Math.max(0, over + soon - first.length);
}
