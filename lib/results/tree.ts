// Recursive totals for directories, made from the paths of files. Listings need not hold the directories themselves.
import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../base/duckdb.js';
import { exactPathSql } from './exact-path.js';

export interface TreeRequest {
  /** A SELECT of files. */
  source: string;
  /** SQL for what a file adds to each total, by the total's name. */
  totals: Record<string, string>;
  /** SQL for what a directory adds to its parent's total, where that is not its own total. */
  lifted?: Record<string, string>;
  /** The top directory. By default the deepest one that holds all the files. */
  top?: string;
}

export const parentSql = (path: string): string => `parse_dirpath(${path}, 'forward_slash')`;
export const nameSql = (path: string): string => `parse_filename(${path}, 'forward_slash')`;

/**
 * Fills the table `tree` with the totals, `folder` (an exact path, less its first slash) and `depth` (0 for the top).
 * It works upwards a level at a time, so each directory is handled once however deep it lies.
 */
export async function buildTree(db: DuckDBConnection, { source, totals, lifted, top }: TreeRequest): Promise<void> {
  const names = Object.keys(totals);
  const sums = (term: (name: string) => string): string =>
    names.map((name) => `coalesce(sum(${term(name)}), 0) AS ${name}`).join(', ');
  await db.run(`CREATE OR REPLACE TEMP TABLE direct AS
    SELECT *, CASE WHEN folder = '' THEN 0 ELSE len(string_split(folder, '/')) END AS level FROM (
      SELECT ${parentSql(exactPathSql())} AS folder, ${sums((name) => totals[name] ?? '')} FROM (${source}) GROUP BY folder)`);
  await db.run(`CREATE OR REPLACE TEMP TABLE tree AS SELECT folder, 0 AS depth, ${names} FROM direct LIMIT 0`);
  const [span] = await queryRows<{ first: string | null; last: string; deepest: number }>(
    db,
    "SELECT min(folder || '/') AS first, max(folder || '/') AS last, max(level)::INTEGER AS deepest FROM direct",
  );
  if (!span?.first) return;
  const topLevel = top === undefined ? sharedLevels(span.first, span.last) : top.split('/').filter(Boolean).length;
  for (let level = span.deepest; level >= topLevel; level--) {
    const depth = level - topLevel;
    await db.run(`INSERT INTO tree SELECT folder, ${depth}, ${sums((name) => name)} FROM (
      SELECT folder, ${names} FROM direct WHERE level = ${level} UNION ALL
      SELECT ${parentSql('folder')}, ${names.map((name) => lifted?.[name] ?? name)} FROM tree WHERE depth = ${depth + 1}
    ) GROUP BY folder`);
  }
  await db.run('DROP TABLE direct');
}

function sharedLevels(first: string, last: string): number {
  // A doubled slash makes a level too.
  const [a = [], b = []] = [first, last].map((path) => (path === '/' ? [] : path.split('/').slice(0, -1)));
  const split = a.findIndex((name, at) => name !== b[at]);
  return split < 0 ? a.length : split;
}
