// Sums over any selection of rows, in which a file with several names counts once, for its first path in byte order.
import type { DuckDBConnection } from '@duckdb/node-api';
import { canTrustLinkCounts, tableFurtherLinks } from '../store/usage/further-links.js';
import { filesSql, type Scope } from './scope.js';

/**
 * A SELECT with the scope's files once each (`weight` 1), and again each link after a file's first (`weight` -1).
 * Sum it with USAGE_SQL. It holds until the next call on this connection.
 */
export async function weightedSql(db: DuckDBConnection, scope: Scope): Promise<string> {
  const links = await findFurtherLinks(db, scope);
  const further = links ? ` UNION ALL SELECT * EXCLUDE (counted_in), -1 FROM ${links}` : '';
  return `SELECT *, 1 AS weight FROM (${filesSql(scope)})${further}`;
}

/** What each weighted row adds to a total. `files` counts names, so each hard link. */
export const USAGE_SQL = {
  files: 'greatest(weight, 0)',
  bytes: 'size * weight',
  kballoc: 'kballoc * weight',
} as const;

/** The name of a table of the links after each file's first, or undefined if there are none. */
export async function findFurtherLinks(db: DuckDBConnection, scope: Scope): Promise<string | undefined> {
  const { manifest } = scope;
  if (manifest.usage?.extraNames === 0) return undefined;
  return tableFurtherLinks(db, filesSql(scope), canTrustLinkCounts(manifest, scope.leaves));
}
