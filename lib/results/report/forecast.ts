import { addDays, daysBetween } from '../../base/text/days.js';
import type { Amounts, Forecast, TrendPoint } from './model.js';

export const RATE_DAYS = 90;
export const MIN_POINTS = 3;
export const SOON_DAYS = 30;
const HORIZON_DAYS = 3650;

export interface Point {
  day: string;
  used: number;
  /** Points of different series measure different things, so no slope is taken between them. */
  series?: number;
}

/**
 * When `used` reaches `limit` at the rate of the last RATE_DAYS. The rate is the median slope between all pairs of
 * points (Theil and Sen), so one bad scan or one large clean-up does not turn the forecast.
 */
export function forecast(points: Point[], today: string, used: number, limit?: number): Forecast {
  const recent = points
    .map((point) => ({ at: daysBetween(today, point.day), used: point.used, series: point.series }))
    .filter(({ at }) => at >= -RATE_DAYS);
  const rate = medianSlope(recent);
  const known = { rate, used, limit };
  if (limit !== undefined && used >= limit) return { outcome: 'full', ...known };
  if (rate === undefined) return { outcome: 'too little history', ...known };
  if (rate <= 0) return { outcome: 'not growing', ...known };
  if (limit === undefined) return { outcome: 'no limit', ...known };
  const days = Math.ceil((limit - used) / rate);
  return days > HORIZON_DAYS
    ? { outcome: 'distant', ...known }
    : { outcome: 'fills', ...known, date: addDays(today, days) };
}

type Space = Pick<Amounts, 'allocated' | 'bytes'>;

/** Allocated space is what fills a disk or a quota: migrated and sparse files take less than their size. */
export function usedBy({ allocated, bytes }: Space): number {
  return allocated ?? bytes ?? 0;
}

export function forecastFrom(history: TrendPoint[], acq: string, now: Space, limit?: number): Forecast {
  return forecast(pointsOf(history, now.allocated === null ? 'bytes' : 'allocated'), acq, usedBy(now), limit);
}

export function pointsOf(history: TrendPoint[], measure: keyof Space): Point[] {
  return history.flatMap(({ day, basis, series, [measure]: used }) =>
    used === null || basis === 'rows' ? [] : { day, used, series },
  );
}

function medianSlope(points: { at: number; used: number; series?: number }[]): number | undefined {
  const slopes = points
    .flatMap((a, index) =>
      points.slice(index + 1).flatMap((b) => (a.series === b.series ? (b.used - a.used) / (b.at - a.at) : [])),
    )
    .sort((a, b) => a - b);
  if (slopes.length < MIN_POINTS - 1) return undefined;
  return Math.round(((slopes[(slopes.length - 1) >> 1] ?? 0) + (slopes[slopes.length >> 1] ?? 0)) / 2);
}

export function isSoon({ date }: Forecast, today: string): boolean {
  return date !== undefined && daysBetween(today, date) <= SOON_DAYS;
}

/** Orders forecasts by how soon they come true. */
export function urgency({ outcome, date, used, limit = 1 }: Forecast): number {
  if (outcome === 'full') return -used / limit;
  return date === undefined ? Number.MAX_SAFE_INTEGER : Date.parse(date);
}
