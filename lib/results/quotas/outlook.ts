// How full each of a device's quotas is, and when it fills. Reports and notices both take it from here.
import { daysBetween } from '../../base/text/days.js';
import type { Pulse } from '../../base/threads/task.js';
import type { Context } from '../../site/context.js';
import { findIntactReading, type Quota, type QuotaReading, readingDays } from '../../store/quotas/reading.js';
import type { SnapshotName } from '../../store/snapshot/paths.js';
import { forecast, forecastFrom, type Point, pointsOf, RATE_DAYS } from '../report/forecast.js';
import { tldName } from '../report/limits.js';
import type { Forecast, TrendPoint } from '../report/model.js';
import { QUOTA_SAMPLES, type Sizes, spread } from '../report/sizes.js';
import { type Gauge, gaugesOf, holderOf, keyOf, MEASURES, usedOf } from './gauges.js';
import { isOverridden, type SiteQuotas, siteQuotaOf, tldsWithBlockQuota } from './site.js';

export interface Outlook {
  /** Starts with `site`, or with the kind of GPFS's quota. It is the same on every day. */
  key: string;
  /** The tld that it concerns. */
  tld?: string;
  /** Whether it limits that tld's own directory as a whole. */
  isOfTld: boolean;
  forecast: Forecast;
}

export interface DeviceOutlook {
  outlooks: Outlook[];
  /** What GPFS reported on that day, as the starts of keys, such as `user:inodes`. */
  kinds: string[];
  warnings: string[];
}

export interface OutlookRequest extends SnapshotName, Pick<Context, 'data'> {
  site: SiteQuotas;
  /** Leaves out the quotas that do not concern this tld. */
  tld?: string;
}

/** `parts` must have the history of each tld. */
export function outlookOf(request: OutlookRequest, parts: Sizes['parts'], pulse?: Pulse): DeviceOutlook {
  const { data, acq, site } = request;
  const warnings: string[] = [];
  const read = (day: string): QuotaReading | undefined => {
    pulse?.advance();
    return findIntactReading(data, { ...request, acq: day }, (message) => warnings.push(message));
  };
  const today = read(acq);
  const quotas = today?.quotas ?? [];
  const gauges = quotas
    .filter(({ tld }) => request.tld === undefined || tld === request.tld)
    .flatMap(gaugesOf)
    .filter((gauge) => gauge.measure !== 'kib' || !isOverridden(site, gauge.quota));
  const history = today && gauges.length > 0 ? historyOf(request, gauges, today, read) : new Map();
  const scanned = (tld: string): TrendPoint[] => parts.forRate.flatMap((day) => day.get(tld) ?? []);
  const alone = soleFilesets(quotas);

  const ofGpfs = gauges.map(({ key, quota, measure, used, limit, hard, grace }): Outlook => {
    const { kind, place, tld = '' } = quota;
    let found = forecast(history.get(key) ?? [], acq, used, limit);
    // Until there are enough readings, the scans tell how fast a tld grows.
    if (found.rate === undefined && measure === 'kib' && alone.has(quota))
      found = forecast(pointsOf(scanned(tld), 'allocated'), acq, used, limit);
    const unit = measure === 'kib' ? undefined : measure === 'inodes' ? 'inodes' : 'inode space';
    const named = { tld: quota.tld && tldName(tld), holder: holderOf(quota), unit, hard, grace } as const;
    return { key, tld: quota.tld, isOfTld: kind === 'fileset' && place === 'tld', forecast: { ...found, ...named } };
  });
  const covered = tldsWithBlockQuota(data, request, today);
  const ofSite = [...parts.now].flatMap(([tld, now]): Outlook[] => {
    const limit = siteQuotaOf(site, tld, covered);
    if (tld === null || limit === undefined) return [];
    const found = { ...forecastFrom(scanned(tld), acq, now, limit), tld: tldName(tld) };
    return [{ key: `site:${tld}`, tld, isOfTld: true, forecast: found }];
  });
  return {
    outlooks: [...ofSite, ...ofGpfs],
    kinds: MEASURES.flatMap((measure) => [
      ...new Set(quotas.flatMap((quota) => (quota[measure] ? `${quota.kind}:${measure}` : []))),
    ]),
    warnings: [...(today?.warnings ?? []), ...warnings],
  };
}

/** The usage of each gauge on some of the days of the rate. Days are read one by one, since each may be large. */
function historyOf(
  { data, device, acq }: OutlookRequest,
  gauges: Gauge[],
  today: QuotaReading,
  read: (day: string) => QuotaReading | undefined,
): Map<string, Point[]> {
  const points = new Map(gauges.map(({ key }): [string, Point[]] => [key, []]));
  const days = readingDays(data, device).filter((day) => day <= acq && daysBetween(day, acq) <= RATE_DAYS);
  const nearest = new Map<string, string>();
  for (const day of spread(days, QUOTA_SAMPLES)) {
    const reading = day === acq ? today : read(day);
    if (!reading?.quotas) continue;
    // A saved file that several days read would pass for days without growth. It counts on the one nearest to its saving.
    const source = reading.isShared ? reading.readAt : day;
    const distance = (from: string): number => Math.abs(daysBetween(from, source.slice(0, 10)));
    const rival = nearest.get(source);
    if (rival !== undefined && distance(rival) <= distance(day)) continue;
    nearest.set(source, day);
    for (const quota of reading.quotas) {
      for (const measure of MEASURES) {
        const used = usedOf(quota, measure);
        if (used !== undefined) points.get(keyOf(quota, measure))?.push({ day, used });
      }
    }
  }
  const counting = new Set(nearest.values());
  return new Map([...points].map(([key, all]) => [key, all.filter(({ day }) => counting.has(day))]));
}

/** The filesets that hold all of a tld. GPFS counts a nested fileset's files toward that one alone. */
function soleFilesets(quotas: Quota[]): Set<Quota> {
  const filesets = quotas.filter(({ kind, tld }) => kind === 'fileset' && tld !== undefined);
  const counts = new Map<string | undefined, number>();
  for (const { tld } of filesets) counts.set(tld, (counts.get(tld) ?? 0) + 1);
  return new Set(filesets.filter(({ place, tld }) => place === 'tld' && counts.get(tld) === 1));
}
