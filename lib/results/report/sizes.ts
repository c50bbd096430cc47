// The sizes of earlier days, from their recorded totals: what growth, the trend and the forecasts rest on.
import type { AnalysisLimits } from '../../base/analysis.js';
import { range } from '../../base/batches.js';
import { daysBetween } from '../../base/text/days.js';
import { isPartial } from '../../store/snapshot/caveats.js';
import type { Totals } from '../../store/snapshot/manifest.js';
import { tldUsage, usageAlone } from '../../store/usage/usage.js';
import { type Day, readTldTotals, type TldTotals } from '../history.js';
import { measureIfOld } from '../old-usage.js';
import { hasColumn } from '../scope.js';
import { MIN_POINTS, RATE_DAYS } from './forecast.js';
import { HISTORY_DAYS } from './limits.js';
import type { TrendPoint } from './model.js';

export interface SizesRequest {
  data: string;
  tld?: string;
  /** Whether each tld needs a forecast. */
  hasQuotas: boolean;
}

type ByTld = Map<string | null, TrendPoint>;

export interface Sizes {
  /** Of the device, or of the tld by itself. */
  trend: TrendPoint[];
  /** The day that growth is counted from, with its size as in `trend`. */
  baseline?: { day: Day; point: TrendPoint };
  /** The days that the device's rate is taken from. */
  ratePoints: TrendPoint[];
  /** Each tld's part of the device: today, on the baseline's day, and on some of the days of the rate. */
  parts: { now: ByTld; before?: ByTld; forRate: ByTld[] };
}

type Amount = Pick<Totals, 'bytes' | 'kballoc'>;

/** The sum of rows, and the usage if that is known. */
interface Counts {
  sum: Amount;
  usage?: Amount;
}

const GROWTH_DAYS = 30;
// A day's totals by tld take a while to read where there are thousands of tlds.
export const QUOTA_SAMPLES = 12;
const TLD_TREND_SAMPLES = 30;
/** Where hard links and directories make up more of the rows' sum, that sum says too little about the usage. */
const MAX_ESTIMATED_EXCESS = 0.01;
const NO_ROWS: TldTotals = { tld: null, rows: 0, directories: 0, bytes: '0', kballoc: '0' };

/** `all` are the device's days up to that of the report, oldest first. */
export async function readSizes(
  { data, tld, hasQuotas }: SizesRequest,
  all: Day[],
  limits: AnalysisLimits,
): Promise<Sizes> {
  const acq = all.at(-1)?.acq ?? '';
  const isWithin = (count: number, day: Day): boolean => daysBetween(day.acq, acq) <= count;
  const days: Day[] = [];
  for (const day of all.filter((each, at) => at >= all.length - 2 || isWithin(HISTORY_DAYS, each))) {
    limits.pulse?.advance();
    days.push(await measureIfOld(data, day, limits));
  }
  const book = new SizeBook(data, days, limits);
  const today = days.at(-1) as Day;
  const year = days.filter((day) => isWithin(HISTORY_DAYS, day));
  const usable = days.filter((day) => book.ofDevice(day).basis !== 'rows');
  const earlier = usable.filter((day) => day !== today);
  const alike = earlier.filter((day) => isWithin(GROWTH_DAYS, day) && book.seriesOf(day) === book.seriesOf(today));
  // Files that a scan missed would pass for growth.
  const first = alike.find((day) => !isPartial(day)) ?? alike[0] ?? earlier.at(-1);
  const rateDays = preferWhole(usable.filter((day) => isWithin(RATE_DAYS, day)));
  const sampled = hasQuotas || tld !== undefined ? spread(rateDays, QUOTA_SAMPLES) : [];
  const pointOf = (day: Day): TrendPoint => (tld === undefined ? book.ofDevice(day) : book.ofTld(day, tld, usageAlone));
  const charted = new Set([...spread(year, tld === undefined ? year.length : TLD_TREND_SAMPLES), ...sampled, first]);
  const names = tld === undefined ? [...book.tldsOf(today).keys()] : [tld];
  const partsOf = (day: Day): ByTld => new Map(names.map((name) => [name, book.ofTld(day, name, tldUsage)]));
  return {
    trend: year.filter((day) => charted.has(day)).map(pointOf),
    baseline: first && { day: first, point: pointOf(first) },
    ratePoints: rateDays.map((day) => book.ofDevice(day)),
    parts: { now: partsOf(today), before: first && partsOf(first), forRate: sampled.map(partsOf) },
  };
}

/** Where most scans miss something, such as one locked directory, the incomplete ones are the better history. */
function preferWhole(days: Day[]): Day[] {
  const whole = days.filter((day) => !isPartial(day));
  return whole.length >= Math.max(MIN_POINTS, days.length / 2) ? whole : days;
}

/** At most `count` of them, evenly, with the first and the last. */
export function spread<Item>(days: Item[], count: number): Item[] {
  if (days.length <= count) return days;
  return range(0, count).flatMap((at) => days[Math.round((at * (days.length - 1)) / (count - 1))] ?? []);
}

class SizeBook {
  private readonly totals: Map<Day, Map<string | null, TldTotals>> = new Map();
  private readonly series: Map<Day, number> = new Map();
  /** For a day without usage, the next that has it. */
  private readonly references: Map<Day, Day | undefined> = new Map();

  constructor(
    private readonly data: string,
    days: Day[],
    private readonly limits: AnalysisLimits,
  ) {
    const lastOfEachSeries = new Set<Day>();
    for (const [at, day] of days.entries()) {
      // One day with other exclusions must not cut the days after it off from those before.
      const alike = [...lastOfEachSeries].findLast((earlier) => haveSameScope(earlier, day));
      if (alike) lastOfEachSeries.delete(alike);
      lastOfEachSeries.add(day);
      this.series.set(day, alike ? this.seriesOf(alike) : at);
      if (!day.usage)
        this.references.set(
          day,
          days.slice(at).find((later) => later.usage),
        );
    }
  }

  seriesOf(day: Day): number {
    return this.series.get(day) ?? 0;
  }

  tldsOf(day: Day): Map<string | null, TldTotals> {
    this.limits.pulse?.advance();
    const totals = this.totals.get(day) ?? readTldTotals(this.data, day);
    this.totals.set(day, totals);
    return totals;
  }

  ofDevice(day: Day): TrendPoint {
    return this.pointOf(day, (each) => ({ sum: each, usage: each.usage }));
  }

  ofTld(day: Day, tld: string | null, measure: (totals: TldTotals) => Amount): TrendPoint {
    return this.pointOf(day, (each) => {
      const sum = this.tldsOf(each).get(tld) ?? NO_ROWS;
      return { sum, usage: each.usage && measure(sum) };
    });
  }

  private pointOf(day: Day, countsOf: (day: Day) => Counts): TrendPoint {
    const { sum, usage } = countsOf(day);
    const reference = this.references.get(day);
    const estimate = reference && estimateUsage(sum, countsOf(reference));
    const { bytes, kballoc } = usage ?? estimate ?? sum;
    return {
      day: day.acq,
      bytes: hasColumn(day, 'size') ? Number(bytes) : null,
      allocated: hasColumn(day, 'kballoc') ? 1024 * Number(kballoc) : null,
      basis: usage ? undefined : estimate ? 'estimate' : 'rows',
      isPartial: isPartial(day) || undefined,
      series: this.seriesOf(day) || undefined,
    };
  }
}

/** The first release kept only the sum of a pruned day's rows. A later day shows how much of such a sum is excess. */
function estimateUsage(sum: Amount, later: Counts): Amount | undefined {
  const estimate = { ...NO_ROWS };
  for (const key of ['bytes', 'kballoc'] as const) {
    const excess = Number(later.sum[key]) - Number(later.usage?.[key]);
    if (excess > MAX_ESTIMATED_EXCESS * Number(later.sum[key])) return undefined;
    estimate[key] = String(Math.max(0, Number(sum[key]) - excess));
  }
  return estimate;
}

/** Between days that were told to leave out different things, a change of size is no growth. */
function haveSameScope(a: Day, b: Day): boolean {
  const globsOf = ({ exclusions }: Day): string => JSON.stringify(exclusions?.globs.toSorted() ?? []);
  const hasSkippedFolders = (day: Day): boolean =>
    day.scan?.leftOut?.some(({ reason }) => reason === 'snapshot folder') ||
    (Boolean(day.excludedLines) && Boolean(day.exclusions?.snapshotFolders));
  const skipsFoldersOf = (one: Day, other: Day): boolean =>
    hasSkippedFolders(one) && !other.exclusions?.snapshotFolders;
  return globsOf(a) === globsOf(b) && !skipsFoldersOf(a, b) && !skipsFoldersOf(b, a);
}
