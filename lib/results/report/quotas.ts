// The quotas that need attention, for the top of a report.
import { counted, formatCount, formatSize } from '../../base/text/units.js';
import { formatShare } from '../format.js';
import { isSoon, SOON_DAYS, urgency } from './forecast.js';
import { fitted } from './limits.js';
import type { Forecast, Quotas } from './model.js';
import { describeForecast, describeRate } from './wording.js';

export interface QuotaLine {
  name: string;
  /** Of the quota. It passes 1 for a tld that is over. */
  share: number;
  amount: string;
  outlook: string;
  isOver: boolean;
}

export function summarizeQuotas(forecasts: Forecast[], acq: string): Quotas | undefined {
  if (forecasts.length === 0) return undefined;
  const ranked = forecasts.toSorted((a, b) => urgency(a) - urgency(b));
  const over = ranked.filter(({ outcome }) => outcome === 'full').length;
  const soon = ranked.filter((forecast) => isSoon(forecast, acq)).length;
  // With none to worry about, the next to fill is still worth a line.
  const shown = ranked.slice(0, over + soon || Number(ranked[0]?.date !== undefined));
  return { count: forecasts.length, over, soon, first: fitted(shown, 'quotas') };
}

export function quotaSentence({ count, over, soon }: Quotas): string {
  const ofAll = count === 1 ? 'The one tld with a quota' : `${formatCount(over)} of ${counted(count, 'tld')}`;
  const first = over === 0 ? 'No tld is over quota' : `${ofAll} ${over === 1 ? 'is' : 'are'} over quota`;
  if (soon === 0) return first;
  return `${first}, ${over === 0 ? 'but' : 'and'} ${formatCount(soon)}${over === 0 ? '' : ' more'} will be within ${SOON_DAYS} days`;
}

export function quotaLines({ first }: Quotas): QuotaLine[] {
  return first.map((forecast) => {
    const { tld = '', used, limit = 0, outcome, rate = 0 } = forecast;
    const isOver = outcome === 'full';
    const share = used / Math.max(limit, 1);
    return {
      name: tld,
      share,
      amount: `${formatSize(used)} of ${formatSize(limit)} (${formatShare(share)})`,
      outlook: isOver
        ? `${formatSize(used - limit)} over`
        : `full on ${describeForecast(forecast)} at ${describeRate(rate)}`,
      isOver,
    };
  });
}

/** How many more need attention than are named. */
export function unnamedQuotas({ over, soon, first }: Quotas): number {
  return Math.max(0, over + soon - first.length);
}
