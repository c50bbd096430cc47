// The paths behind the churn counts, by the same definitions.
import type { DuckDBConnection } from '@duckdb/node-api';
import { batchByWeight } from '../base/batches.js';
import { sqlName, sqlString } from '../base/sql.js';
import { identityOf } from '../pipeline/churn/counts.js';
import { blindSpotSql, unsharedBlindSpots } from '../store/snapshot/coverage.js';
import { withOwners } from './accounts.js';
import { streamRows } from './analysis.js';
import { filesSql, type Scope } from './scope.js';

const SAME_CONTENT = 'a.path IS NOT NULL AND b.path IS NOT NULL AND NOT coalesce(a.modify <> b.modify, false)';
const METADATA = ['size', 'uid', 'gid', 'mode', 'pool'];

const CONDITIONS = {
  created: 'a.path IS NULL',
  deleted: 'b.path IS NULL',
  modified: 'a.modify <> b.modify',
  accessed: `${SAME_CONTENT} AND a.access <> b.access`,
  metadata_changed: `${SAME_CONTENT} AND (${METADATA.map((name) => `a.${name} <> b.${name}`).join(' OR ')})`,
} as const;

export type Change = keyof typeof CONDITIONS;

/** A file that was both read and given new metadata has a row for each. */
export interface ChangedFile {
  change: Change;
  path: string;
  tld: string | null;
  size: bigint | null;
  prior_size: bigint | null;
  /** For a created path, the deleted one that its file had. */
  moved_from: string | null;
  /** The exact name with `\xNN` escapes, if it is not valid UTF-8. */
  path_bytes: string | null;
  uid: bigint | null;
  owner: string | null;
}

/** Joining a few tlds at a time keeps the join in memory. */
const BATCH_ROWS = 4_000_000;

/** By path, or with `top` the largest first. Leaves that did not change are not read. */
export async function* changedFiles(
  db: DuckDBConnection,
  earlier: Scope,
  later: Scope,
  only?: readonly Change[],
  top?: number,
): AsyncGenerator<ChangedFile[]> {
  const identity = identityOf(later.manifest.attributes.filter((name) => earlier.manifest.attributes.includes(name)));
  const [before, after] = [earlier, later].map(({ leaves }) => new Map(leaves.map((leaf) => [leaf.tld, leaf])));
  const changed = [...new Set([...earlier.leaves, ...later.leaves].map((leaf) => leaf.tld))].filter(
    (tld) => before?.get(tld)?.fingerprint !== after?.get(tld)?.fingerprint,
  );
  const rowsOf = (tld: string | null): number => (before?.get(tld)?.rows ?? 0) + (after?.get(tld)?.rows ?? 0);
  const select = (tlds: (string | null)[]): string =>
    changesSql(
      { ...earlier, leaves: tlds.flatMap((tld) => before?.get(tld) ?? []) },
      { ...later, leaves: tlds.flatMap((tld) => after?.get(tld) ?? []) },
      identity,
    );
  await db.run(`CREATE OR REPLACE TEMP TABLE changes AS ${select([])}`);
  for (const tlds of batchByWeight(changed, rowsOf, BATCH_ROWS)) await db.run(`INSERT INTO changes ${select(tlds)}`);
  const sql = `
    WITH gone AS (SELECT inode, mark, min(path) AS path FROM changes WHERE change = 'deleted' GROUP BY ALL)
    SELECT change, c.path, tld, size, prior_size, CASE WHEN change = 'created' THEN gone.path END AS moved_from,
      path_bytes::VARCHAR AS path_bytes, uid
    FROM changes c LEFT JOIN gone USING (inode, mark) ${only ? `WHERE change IN (${only.map(sqlString)})` : ''}
    ORDER BY ${top === undefined ? '' : 'greatest(size, prior_size) DESC, '}c.path, c.path_bytes NULLS FIRST, change
    ${top === undefined ? '' : `LIMIT ${top}`}`;
  yield* withOwners(streamRows<Omit<ChangedFile, 'owner'>>(db, sql));
}

function changesSql(earlier: Scope, later: Scope, identity?: string): string {
  const kinds = Object.entries(CONDITIONS).map(([change, condition]) => `CASE WHEN ${condition} THEN '${change}' END`);
  const latest = (name: string): string => `CASE WHEN b.path IS NULL THEN a.${name} ELSE b.${name} END`;
  const ignored = unsharedBlindSpots(earlier.manifest, later.manifest);
  const isListed = ignored?.specialFiles ? "coalesce(starts_with(mode, '-'), true)" : 'true';
  const compared = (scope: Scope): string =>
    `FROM (${filesSql(scope)}) WHERE ${isListed} AND NOT ${ignored ? blindSpotSql(ignored) : 'false'}`;
  return `SELECT unnest(list_filter([${kinds}], lambda kind: kind IS NOT NULL)) AS change,
      ${['path', 'tld', 'path_bytes', 'uid', 'inode'].map((name) => `${latest(name)} AS ${name}`)},
      ${identity ? latest(sqlName(identity)) : 'NULL::BIGINT'} AS mark, b.size, a.size AS prior_size
    FROM (${compared(earlier)}) a FULL JOIN (${compared(later)}) b
      ON a.path = b.path AND a.tld IS NOT DISTINCT FROM b.tld AND a.path_bytes IS NOT DISTINCT FROM b.path_bytes
    WHERE ${Object.values(CONDITIONS)
      .map((condition) => `(${condition})`)
      .join(' OR ')}`;
}
