// Answers from a snapshot's roll-ups, which equal those from its rows. They sum every name, so links are taken off here.
import type { DuckDBConnection } from '@duckdb/node-api';
import type { AnalysisLimits } from '../base/analysis.js';
import { queryRows } from '../base/duckdb.js';
import { sqlString } from '../base/sql.js';
import { KIND, STATES } from '../store/rollups/columns.js';
import { openRollups, type Rollups } from '../store/rollups/open.js';
import { ageClassSql, HSM_STATE_SQL, isOlderSql, SIZE_CLASS_SQL } from '../store/snapshot/classes.js';
import { parquetSql } from '../store/snapshot/sql.js';
import { exactPathSql } from './exact-path.js';
import { belowSql, type Scope, withSlash } from './scope.js';
import { buildTree } from './tree.js';

export interface RolledUp extends Rollups {
  scope: Scope;
}

const SUMS = 'sum(files) AS files, sum(bytes) AS bytes, sum(kballoc) AS kballoc, sum(cold) AS cold';
const AMOUNTS = 'files, size AS bytes, kballoc, cold';
const STATE_SQL = `[${STATES.map(sqlString)}][state + 1]`;

/** Undefined if the rows have to be read instead. */
export async function rolledUp(
  scope: Scope,
  options: { coldDays?: number; limits?: AnalysisLimits } = {},
): Promise<RolledUp | undefined> {
  const { data, manifest, leaves, path } = scope;
  const prefix = path && withSlash(path);
  const found = await openRollups({ data, manifest, tlds: leaves.map(({ tld }) => tld), prefix, ...options });
  return found && found.parts.length > 0 ? { ...found, scope } : undefined;
}

const levelOf = (path: string): number => path.split('/').filter(Boolean).length;

function rowsSql({ parts, scope: { tld } }: RolledUp, kind: keyof typeof KIND): string {
  return `FROM ${parquetSql(parts)} WHERE kind = ${KIND[kind]}${tld === undefined ? '' : ` AND tld = ${sqlString(tld)}`}`;
}

const folderSql = (rollups: RolledUp, kind: keyof typeof KIND, path: string): string =>
  `${rowsSql(rollups, kind)} AND depth = ${levelOf(path)} AND path = ${sqlString(withSlash(path).slice(0, -1))}`;

/** Whether `classesSql` covers all files of the scope, which it may not for a small folder. */
export async function hasClasses(db: DuckDBConnection, rollups: RolledUp): Promise<boolean> {
  const { path } = rollups.scope;
  if (path === undefined) return true;
  const [owners, total] = (['owners', 'total'] as const).map(
    (kind) => `(SELECT sum(files) ${folderSql(rollups, kind, path)})`,
  );
  return (await queryRows(db, `SELECT 1 WHERE ${owners} = ${total}`)).length > 0;
}

/** Whether `treeSql` fits the scope. Paths that start with two slashes lie deeper in the roll-ups than in `buildTree`. */
export async function hasTree(db: DuckDBConnection, rollups: RolledUp): Promise<boolean> {
  if (levelOf(rollups.scope.path ?? '/') > 0) return true;
  return (
    (await queryRows(db, `SELECT 1 ${rowsSql(rollups, 'total')} AND depth = 1 AND path = '/' LIMIT 1`)).length === 0
  );
}

/** The scope's names that follow another name of their file in it, with amounts that cancel their own. */
function linksSql({ links, coldDays, scope: { manifest, path, tld } }: RolledUp): string | undefined {
  const previous = tld === undefined ? 'previous' : 'previous_in_tld';
  const conditions = [
    // A folder's paths are one stretch of the order, so if any earlier name lies in it, the nearest does.
    `${previous} >= ${sqlString(withSlash(path ?? '/'))}`,
    path !== undefined && belowSql(path),
    tld !== undefined && `tld = ${sqlString(tld)}`,
  ];
  const isCold = isOlderSql('use', manifest.acq, coldDays);
  return (
    links &&
    `SELECT tld, path, path_bytes, uid, pool, ${HSM_STATE_SQL} AS state, ${ageClassSql('use', manifest.acq)} AS age,
      ${SIZE_CLASS_SQL} AS size_class, 0 AS files, -size AS bytes, -kballoc AS kballoc, if(${isCold}, -size, 0) AS cold
    FROM ${parquetSql([links])} WHERE ${conditions.filter(Boolean).join(' AND ')}`
  );
}

/**
 * A SELECT of `files`, `bytes`, `kballoc` and `cold` with `tld`, `uid`, `age` and `state`, to be added up.
 * Unless the scope has a path, it has `size_class` and `pool` too.
 */
export function classesSql(rollups: RolledUp): string {
  const { path } = rollups.scope;
  const source = path === undefined ? rowsSql(rollups, 'classes') : folderSql(rollups, 'owners', path);
  const links = linksSql(rollups);
  return `SELECT tld, uid, pool, ${STATE_SQL} AS state, age::TINYINT AS age, size_class::TINYINT AS size_class, ${AMOUNTS} ${source}
    ${links ? `UNION ALL SELECT * EXCLUDE (path, path_bytes) FROM (${links})` : ''}`;
}

/** A SELECT of what `buildTree` would make, with `cold`, down to `maxDepth`. It holds until the next call on this connection. */
export async function treeSql(db: DuckDBConnection, rollups: RolledUp, maxDepth?: number): Promise<string> {
  const { path } = rollups.scope;
  const top = path === undefined ? await topLevel(db, rollups) : levelOf(path);
  const levels = `depth >= ${top}${maxDepth === undefined ? '' : ` AND depth <= ${top + maxDepth}`}`;
  const place = path === undefined ? 'true' : `path = ${sqlString(withSlash(path).slice(0, -1))} OR ${belowSql(path)}`;
  const terms = [
    `SELECT ${exactPathSql()} AS folder, depth, ${AMOUNTS} ${rowsSql(rollups, 'total')} AND ${levels} AND (${place})`,
  ];
  const links = linksSql(rollups);
  if (links) {
    await buildTree(db, { source: links, totals: { bytes: 'bytes', kballoc: 'kballoc', cold: 'cold' }, top: '/' });
    terms.push(`SELECT folder, depth, 0, bytes, kballoc, cold FROM tree WHERE ${levels}`);
  }
  return `SELECT folder, (depth - ${top})::INTEGER AS depth, ${SUMS} FROM (${terms.join(' UNION ALL ')}) GROUP BY ALL`;
}

/** That of the deepest folder which holds all the files. It looks at few levels first, as the deeper ones are large. */
async function topLevel(db: DuckDBConnection, rollups: RolledUp): Promise<number> {
  for (let limit = 4; ; limit *= 4) {
    const levels = await queryRows<{ folders: bigint; files: bigint }>(
      db,
      `SELECT count(DISTINCT (path, path_bytes)) AS folders, sum(files) AS files
        ${rowsSql(rollups, 'total')} AND depth <= ${limit} GROUP BY depth ORDER BY depth`,
    );
    const split = levels.findIndex(({ folders, files }) => folders > 1n || files !== levels[0]?.files);
    if (split >= 0 || levels.length <= limit) return Math.max((split >= 0 ? split : levels.length) - 1, 0);
  }
}
