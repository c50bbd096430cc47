// The site file's quotas beside those of GPFS: `quotas` wins over a fileset's, which wins over `default_quota`.
import type { Site } from '../../site/schema.js';
import { isMapped, lastMappedReading, type Quota, type QuotaReading } from '../../store/quotas/reading.js';
import type { SnapshotName } from '../../store/snapshot/paths.js';
import { limitOf } from './gauges.js';

export type SiteQuotas = Pick<Site['devices'][string], 'quotas' | 'default_quota'>;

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
  const known = reading === undefined || isMapped(reading) ? reading : lastMappedReading(data, day);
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
