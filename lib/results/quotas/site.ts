// The site file's quotas beside those of GPFS: `quotas` wins over a fileset's, which wins over `default_quota`.
import type { Site } from '../../site/schema.js';
import { findIntactReading, type Quota, type QuotaReading, readingDays } from '../../store/quotas/reading.js';
import type { SnapshotName } from '../../store/snapshot/paths.js';
import { limitOf } from './gauges.js';

export type SiteQuotas = Pick<Site['devices'][string], 'quotas' | 'default_quota'>;

const READINGS_BACK = 14;

export function siteQuotasOf(site: Site | undefined, device: string): SiteQuotas {
  const { quotas, default_quota } = site?.devices[device] ?? {};
  return { quotas, default_quota };
}

export function hasSiteQuotas({ quotas, default_quota }: SiteQuotas): boolean {
  return (quotas ?? default_quota) !== undefined;
}

/** Whether the site file takes the place of this quota's limits on blocks. */
export function isOverridden({ quotas = {} }: SiteQuotas, { kind, place, tld = '' }: Quota): boolean {
  return kind === 'fileset' && place === 'tld' && Object.hasOwn(quotas, tld);
}

/** The tlds that GPFS gives a quota. A day on which that could not be read does not put them under `default_quota`. */
export function tldsWithBlockQuota(data: string, day: SnapshotName, reading?: QuotaReading): Set<string | undefined> {
  const isMapped = (each?: QuotaReading): boolean => each?.quotas?.some(({ place }) => place !== undefined) ?? false;
  const earlier = reading ? readingDays(data, day.device).filter((acq) => acq < day.acq) : [];
  let known = reading;
  for (const acq of earlier.slice(-READINGS_BACK).reverse()) {
    if (isMapped(known)) break;
    known = findIntactReading(data, { device: day.device, acq });
  }
  const limited = known?.quotas?.filter(
    ({ kind, place, kib }) => kind === 'fileset' && place === 'tld' && limitOf(kib),
  );
  return new Set(limited?.map(({ tld }) => tld));
}

/** `covered` are the tlds that GPFS gives a quota. */
export function siteQuotaOf(
  { quotas = {}, default_quota }: SiteQuotas,
  tld: string | null,
  covered: Set<string | undefined>,
): number | undefined {
  if (tld === null) return undefined;
  if (Object.hasOwn(quotas, tld)) return quotas[tld];
  return covered.has(tld) ? undefined : default_quota;
}
