// Churn is counted between snapshots, which may lie a day or a month apart. This needs nothing from Node.
import type { ChurnDay } from './model.js';
import { longDay, shortDay } from './wording.js';

export type Period = Pick<ChurnDay, 'prior' | 'day' | 'isPartial'>;

export interface Judged {
  /** Files a day. */
  rate: number;
  /** What the tld changes a day at most, in three of four other periods. */
  usual: number;
  isUnusual: boolean;
}

export const UNUSUAL_FACTOR = 4;
/** With fewer other periods, nothing is known to be usual. */
export const MIN_OTHER_PERIODS = 3;
const MIN_UNUSUAL_FILES = 20;
const DAY_MS = 86_400_000;

export function lengthOf({ prior, day }: Period): number {
  return Math.round((Date.parse(day) - Date.parse(prior)) / DAY_MS);
}

export function isDaily(periods: Period[]): boolean {
  return periods.every((period) => lengthOf(period) === 1);
}

/** "10 Feb" among daily periods. Otherwise both ends: "3–10 Feb", or "27 Jan–3 Feb". */
export function periodLabels(periods: Period[]): string[] {
  if (isDaily(periods)) return periods.map(({ day }) => shortDay(day));
  return periods.map(({ prior, day }) => {
    if (daysOverAYear(prior, day)) return `${longDay(prior)}–${longDay(day)}`;
    return `${prior.slice(0, 7) === day.slice(0, 7) ? Number(prior.slice(8)) : shortDay(prior)}–${shortDay(day)}`;
  });
}

function daysOverAYear(prior: string, day: string): boolean {
  return Date.parse(day) - Date.parse(prior) >= 365 * DAY_MS;
}

/** "3 Feb 2026 to 10 Feb 2026 (7 days)". */
export function describePeriod(period: Period): string {
  const days = lengthOf(period);
  return `${longDay(period.prior)} to ${longDay(period.day)}${days > 1 ? ` (${days} days)` : ''}`;
}

/** Holds each period of one tld against its others, so that neither a large tld nor a long gap stands out by itself. */
export function judgeActivity(totals: number[], periods: Period[]): Judged[] {
  const rates = periods.map((period, at) => (totals[at] ?? 0) / lengthOf(period));
  const sound = rates
    .flatMap((rate, at) => (periods[at]?.isPartial ? [] : { rate, at }))
    .sort((a, b) => a.rate - b.rate);
  return rates.map((rate, at) => {
    const others = sound.filter((other) => other.at !== at);
    const usual = others[Math.ceil(0.75 * others.length) - 1]?.rate ?? rate;
    const isLarge = (totals[at] ?? 0) >= MIN_UNUSUAL_FILES && rate >= UNUSUAL_FACTOR * usual;
    return { rate, usual, isUnusual: isLarge && others.length >= MIN_OTHER_PERIODS };
  });
}
