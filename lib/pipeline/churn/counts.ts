import type { Attribute } from '../../store/snapshot/columns.js';

export const CHURN_COUNTS = [
  'created',
  'created_bytes',
  'deleted',
  'deleted_bytes',
  'modified',
  'modified_bytes',
  'modified_bytes_net',
  'total',
  'accessed',
  'accessed_bytes',
  'metadata_changed',
  'moved',
  'moved_bytes',
] as const;

export type ChurnCount = (typeof CHURN_COUNTS)[number];

/** A count is null if one of the listings lacks what it needs. */
export type ChurnCounts<Value = bigint> = Record<ChurnCount, Value | null>;

export interface ChurnRow<Value = bigint> extends ChurnCounts<Value> {
  device: string;
  tld: string | null;
  log_dt: string;
  prior_log_dt: string;
}

export function countsFrom<Value>(get: (name: ChurnCount) => Value | null): ChurnCounts<Value> {
  return Object.fromEntries(CHURN_COUNTS.map((name) => [name, get(name)])) as ChurnCounts<Value>;
}

export function sumCounts(rows: ChurnCounts<bigint | string>[]): ChurnCounts {
  return countsFrom((name) =>
    rows.some((row) => row[name] === null) ? null : rows.reduce((sum, row) => sum + BigInt(row[name] ?? 0), 0n),
  );
}

/** For JSON, which has no 64-bit integers. */
export function countsAsText(counts: ChurnCounts): ChurnCounts<string> {
  return countsFrom((name) => counts[name]?.toString() ?? null);
}

/** What tells a moved file from a new one that reuses its inode, given the attributes that both snapshots have. */
export function identityOf(attributes: Attribute[]): 'generation' | 'create' | undefined {
  return attributes.includes('inode')
    ? (['generation', 'create'] as const).find((name) => attributes.includes(name))
    : undefined;
}

export function isKnowable(count: ChurnCount, attributes: Attribute[]): boolean {
  const has = (...names: Attribute[]): boolean => names.some((name) => attributes.includes(name));
  if (count.includes('_bytes') && !has('size')) return false;
  if (count.startsWith('modified')) return has('modify');
  if (count.startsWith('accessed')) return has('access');
  if (count.startsWith('moved')) return identityOf(attributes) !== undefined;
  return count !== 'metadata_changed' || has('size', 'uid', 'gid', 'mode', 'pool');
}
