// The rows of the views `quotas` and `quota_history`.
import type { Site } from '../../site/schema.js';
import { type Allowance, findReading, type Quota } from '../../store/quotas/reading.js';
import { tldUsage } from '../../store/usage/usage.js';
import { type Day, readTldTotals } from '../history.js';
import { measureIfOld } from '../old-usage.js';
import { hasColumn } from '../scope.js';
import { limitOf } from './gauges.js';
import { hasSiteQuotas, isOverridden, siteQuotaOf, siteQuotasOf, tldsWithBlockQuota } from './site.js';

export const QUOTA_COLUMNS = {
  device: 'VARCHAR',
  acq: 'DATE',
  source: 'VARCHAR',
  kind: 'VARCHAR',
  id: 'HUGEINT',
  name: 'VARCHAR',
  fileset: 'VARCHAR',
  junction: 'VARCHAR',
  place: 'VARCHAR',
  tld: 'VARCHAR',
  used_bytes: 'HUGEINT',
  quota_bytes: 'HUGEINT',
  soft_bytes: 'HUGEINT',
  hard_bytes: 'HUGEINT',
  in_doubt_bytes: 'HUGEINT',
  bytes_grace: 'VARCHAR',
  used_inodes: 'HUGEINT',
  quota_inodes: 'HUGEINT',
  soft_inodes: 'HUGEINT',
  hard_inodes: 'HUGEINT',
  in_doubt_inodes: 'HUGEINT',
  inodes_grace: 'VARCHAR',
  max_inodes: 'HUGEINT',
  inode_space_used: 'HUGEINT',
} as const;

export type QuotaViewRow = Partial<Record<keyof typeof QUOTA_COLUMNS, string | number | bigint>>;

export async function quotaRows(data: string, site: Site | undefined, day: Day): Promise<QuotaViewRow[]> {
  const { device, acq } = day;
  const stated = siteQuotasOf(site, device);
  const reading = findReading(data, day);
  const rows = (reading?.quotas ?? []).map((quota) => ({ device, acq, ...rowOf(quota, isOverridden(stated, quota)) }));
  if (!hasSiteQuotas(stated)) return rows;
  const covered = tldsWithBlockQuota(data, day, reading);
  const totals = readTldTotals(data, await measureIfOld(data, day));
  const ofSite = [...new Set([...totals.keys(), ...Object.keys(stated.quotas ?? {})])].flatMap((tld) => {
    const limit = siteQuotaOf(stated, tld, covered);
    if (tld === null || limit === undefined) return [];
    const leaf = totals.get(tld);
    const { bytes = 0, kballoc = 0 } = leaf ? tldUsage(leaf) : {};
    const used = hasColumn(day, 'kballoc') ? 1024n * BigInt(kballoc) : BigInt(bytes);
    return { device, acq, source: 'site', kind: 'tld', name: tld, tld, used_bytes: used, quota_bytes: limit };
  });
  return [...rows, ...ofSite];
}

function rowOf({ kib, inodes, inodeSpace, ...identity }: Quota, isReplaced: boolean): QuotaViewRow {
  const bytes = (key: Exclude<keyof Allowance, 'grace'>): bigint | undefined => inBytes(kib[key]);
  return {
    source: 'gpfs',
    ...identity,
    used_bytes: bytes('used'),
    quota_bytes: isReplaced ? undefined : inBytes(limitOf(kib)),
    soft_bytes: bytes('soft'),
    hard_bytes: bytes('hard'),
    in_doubt_bytes: bytes('inDoubt') ?? 0,
    bytes_grace: kib.grace,
    used_inodes: inodes.used,
    quota_inodes: limitOf(inodes),
    soft_inodes: inodes.soft,
    hard_inodes: inodes.hard,
    in_doubt_inodes: inodes.inDoubt ?? 0,
    inodes_grace: inodes.grace,
    max_inodes: inodeSpace?.hard,
    inode_space_used: inodeSpace?.used,
  };
}

function inBytes(kib: number | undefined): bigint | undefined {
  return kib === undefined ? undefined : 1024n * BigInt(kib);
}
