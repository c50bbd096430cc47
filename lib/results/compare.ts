// Compares two directories by relative path, size and modification time. No content is read.
import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../base/duckdb.js';
import { withOwners } from './accounts.js';
import { streamRows } from './analysis.js';
import { exactPathSql, shownPath } from './exact-path.js';
import { filesSql, hasColumn, requireColumn, type Scope } from './scope.js';

export const VERDICTS = ['same', 'different', 'only_a', 'only_b'] as const;

export type Verdict = (typeof VERDICTS)[number];

export interface Pair {
  a: Scope;
  b: Scope;
  ignoreTime?: boolean;
}

export interface Tally {
  files: bigint;
  bytes_a: bigint;
  bytes_b: bigint;
}

export interface Comparison extends Record<Verdict, Tally> {
  /** The share of all relative paths that are the same in both, from 0 to 1. */
  similarity: number;
  /** The share of both sides' bytes that lie in those files. */
  similarity_bytes: number;
}

export interface ComparedFile {
  status: Verdict;
  path: string;
  size_a: bigint | null;
  size_b: bigint | null;
  modify_a: string | null;
  modify_b: string | null;
  /** Of the file in B, if there is one. */
  uid: bigint | null;
  owner: string | null;
}

// tar, scp and others drop the end of a time, so two times are compared as finely as the coarser one allows.
const endsInZeros = (unit: number): string => `(epoch_us(a.modify) % ${unit} = 0 OR epoch_us(b.modify) % ${unit} = 0)`;
const TIME_DIFFERS = `abs(epoch_us(a.modify)::HUGEINT - epoch_us(b.modify)) >=
  CASE WHEN ${endsInZeros(1_000_000)} THEN 1000000 WHEN ${endsInZeros(1000)} THEN 1000 ELSE 1 END`;

function joinedSql({ a, b, ignoreTime }: Pair): string {
  for (const { manifest } of [a, b]) requireColumn(manifest, ['size'], 'a comparison');
  const side = (scope: Scope): string =>
    `(SELECT ${exactPathSql(scope.path)} AS name, size, modify, uid FROM (${filesSql(scope)}))`;
  return `SELECT CASE WHEN b.name IS NULL THEN 'only_a' WHEN a.name IS NULL THEN 'only_b'
        WHEN a.size <> b.size ${ignoreTime ? '' : `OR ${TIME_DIFFERS}`} THEN 'different' ELSE 'same' END AS status,
      coalesce(a.name, b.name) AS path, a.size AS size_a, b.size AS size_b,
      a.modify::VARCHAR AS modify_a, b.modify::VARCHAR AS modify_b, coalesce(b.uid, a.uid) AS uid
    FROM ${side(a)} a FULL JOIN ${side(b)} b ON a.name = b.name`;
}

export function comparesTimes({ a, b, ignoreTime }: Pair): boolean {
  return !ignoreTime && [a, b].every(({ manifest }) => hasColumn(manifest, 'modify'));
}

export async function compareDirectories(db: DuckDBConnection, pair: Pair): Promise<Comparison> {
  const rows = await queryRows<Tally & { status: Verdict }>(
    db,
    `SELECT status, count(*) AS files, coalesce(sum(size_a), 0) AS bytes_a, coalesce(sum(size_b), 0) AS bytes_b
      FROM (${joinedSql(pair)}) GROUP BY status`,
  );
  const tally = (verdict: Verdict): Tally => {
    const { files = 0n, bytes_a = 0n, bytes_b = 0n } = rows.find((row) => row.status === verdict) ?? {};
    return { files, bytes_a, bytes_b };
  };
  const sameShare = (measure: (part: Tally) => bigint): number | undefined => {
    const whole = rows.reduce((sum, row) => sum + measure(row), 0n);
    return whole > 0n ? Number(measure(tally('same'))) / Number(whole) : undefined;
  };
  const similarity = sameShare((part) => part.files) ?? 1;
  return {
    ...(Object.fromEntries(VERDICTS.map((verdict) => [verdict, tally(verdict)])) as Record<Verdict, Tally>),
    similarity,
    similarity_bytes: sameShare((part) => part.bytes_a + part.bytes_b) ?? similarity,
  };
}

/** How many files have the same relative path on both sides because they are one file, not a file and its copy. */
export async function countSharedFiles(db: DuckDBConnection, { a, b }: Pair): Promise<bigint> {
  const isSameDevice = a.manifest.device === b.manifest.device;
  // One directory on two days is expected to hold the same files.
  if (isSameDevice && a.path === b.path) return 0n;
  const side = (scope: Scope): string =>
    `(SELECT ${exactPathSql(scope.path)} AS name, inode, generation, size, change FROM (${filesSql(scope)}))`;
  // Two devices can lie on one file system. Where they do not, inode numbers may agree by chance.
  const isSameInode = isSameDevice ? 'a.generation IS NOT DISTINCT FROM b.generation' : 'a.change = b.change';
  const [row] = await queryRows<{ files: bigint }>(
    db,
    `SELECT count(*) AS files FROM ${side(a)} a JOIN ${side(b)} b USING (inode, size, name) WHERE ${isSameInode}`,
  );
  return row?.files ?? 0n;
}

/** The files that are not the same in both, by relative path. */
export async function* differingFiles(db: DuckDBConnection, pair: Pair): AsyncGenerator<ComparedFile[]> {
  const sql = `FROM (${joinedSql(pair)}) WHERE status <> 'same' ORDER BY path`;
  for await (const rows of withOwners(streamRows<Omit<ComparedFile, 'owner'>>(db, sql)))
    yield rows.map((row) => ({ ...row, path: shownPath(row.path) }));
}
