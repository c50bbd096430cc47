// Brings a snapshot up to date from the audit log, so that a plan does not choose again what an earlier one moved.
import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../../base/duckdb.js';
import { sqlString } from '../../base/sql.js';
import { counted } from '../../base/text/units.js';
import { auditFilesSince, snapshotTime } from '../../store/actions/audit-files.js';
import { auditRowsSql } from '../../store/actions/sql.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { snapshotSql } from '../../store/snapshot/sql.js';
import { POOL_SQL, SAME_FILE_SQL } from './pools.js';
import { SINCE } from './slots.js';

export interface CurrentFiles {
  /** SQL that can follow FROM. */
  files: string;
  /** SQL over `files` that gives an index into SINCE. */
  sinceSql?: string;
  /** By pool. Recalls count against it. */
  freedKb: Map<string, number>;
  notes: string[];
}

const LETTERS_SQL = "CASE state WHEN 'migrated' THEN 'MV' WHEN 'premigrated' THEN 'M' ELSE '' END";
const MISC_SQL = `left(coalesce(misc, 'F'), 1) || ${LETTERS_SQL} || translate(coalesce(misc, 'F')[2:], 'MV', '')`;
const KBALLOC_SQL = `CASE WHEN (state = 'migrated') = coalesce(contains(misc, 'V'), false) THEN kballoc
  WHEN state = 'migrated' THEN 0 * kballoc ELSE ceil(size / 1024)::BIGINT END`;

/** The snapshot's files as the moves up to `until` have left them. */
export async function currentFiles(
  db: DuckDBConnection,
  data: string,
  snapshot: Manifest,
  until?: Date,
): Promise<CurrentFiles> {
  const listed = `(${snapshotSql(data, [snapshot])})`;
  const unchanged = { files: listed, freedKb: new Map<string, number>(), notes: [] };
  if (!(await loadLog(db, data, snapshot, until))) return unchanged;
  await db.run(`CREATE TEMP TABLE touched AS
    SELECT path, path_bytes, pool, misc, kballoc, nlink, ${SAME_FILE_SQL}, state, last_time, is_stale
    FROM ${listed} JOIN logged ON coalesce(path_bytes, encode(path)) = name`);
  await addOtherNames(db, listed);
  const pools = await queryRows<{ pool: string; files: number; kb: number | null }>(
    db,
    `SELECT ${POOL_SQL} AS pool, count(*)::DOUBLE AS files, sum(kballoc - ${KBALLOC_SQL})::DOUBLE AS kb
     FROM (SELECT DISTINCT ON (${SAME_FILE_SQL}, CASE WHEN inode IS NULL OR nlink = 1 THEN path END) * FROM touched)
     WHERE state IS NOT NULL GROUP BY 1`,
  );
  const moved = pools.reduce((sum, { files }) => sum + files, 0);
  return {
    files: `(
      SELECT listed.* REPLACE (coalesce(new_misc, misc) AS misc, coalesce(new_kballoc, kballoc) AS kballoc), since
      FROM ${listed} AS listed LEFT JOIN (
        SELECT path AS their_path, path_bytes AS their_bytes,
               CASE WHEN state IS NOT NULL THEN ${MISC_SQL} END AS new_misc,
               CASE WHEN state IS NOT NULL THEN ${KBALLOC_SQL} END AS new_kballoc,
               CASE WHEN is_stale THEN ${SINCE.indexOf('changed')} ELSE ${SINCE.indexOf('moved')} END AS since
        FROM touched
      ) ON path = their_path AND path_bytes IS NOT DISTINCT FROM their_bytes)`,
    sinceSql: 'coalesce(since, 0)',
    freedKb: new Map(pools.map(({ pool, kb }) => [pool, kb ?? 0])),
    notes:
      moved > 0
        ? [`The rules and the pools' figures allow for ${counted(moved, 'file')} moved since the snapshot.`]
        : [],
  };
}

/** Makes the table `logged`, with the latest word on each name. False if there is none. */
async function loadLog(db: DuckDBConnection, data: string, snapshot: Manifest, until?: Date): Promise<boolean> {
  const since = snapshotTime(snapshot);
  const logs = auditFilesSince(data, since);
  if (logs.length === 0) return false;
  // A file that differs from its row in this snapshot would be skipped by every later plan too.
  const isStale = `coalesce(snapshot = ${sqlString(snapshot.id)} AND cause IN ('changed', 'read', 'missing', 'replaced'), false)`;
  await db.run(`CREATE TEMP TABLE logged AS
    SELECT coalesce(unhex(path_hex), encode(path)) AS name, arg_max(state, "time") AS state,
           max("time") AS last_time, bool_or(${isStale}) AS is_stale
    FROM ${auditRowsSql(logs)}
    WHERE (state IS NOT NULL OR ${isStale}) AND "time" >= ${sqlString(since)}
      ${until ? `AND epoch_ms("time") <= ${until.getTime()}` : ''}
    GROUP BY name`);
  return (await queryRows(db, 'SELECT 1 FROM logged LIMIT 1')).length > 0;
}

/** The log has one name of a hard-linked file, and what it says holds for all. */
async function addOtherNames(db: DuckDBConnection, listed: string): Promise<void> {
  const isLinked = 'coalesce(inode IS NOT NULL AND coalesce(nlink, 2) > 1, false)';
  if ((await queryRows(db, `SELECT 1 FROM touched WHERE ${isLinked} LIMIT 1`)).length === 0) return;
  await db.run(`CREATE OR REPLACE TEMP TABLE touched AS
    SELECT * FROM touched WHERE NOT ${isLinked}
    UNION ALL
    SELECT path, path_bytes, pool, misc, kballoc, nlink, ${SAME_FILE_SQL}, state, last_time, is_stale
    FROM ${listed} JOIN (
      SELECT inode AS its_inode, generation AS its_generation, size AS its_size,
             arg_max(state, last_time) AS state, max(last_time) AS last_time, bool_or(is_stale) AS is_stale
      FROM touched WHERE ${isLinked} GROUP BY ${SAME_FILE_SQL}
    ) ON inode = its_inode AND generation IS NOT DISTINCT FROM its_generation AND size IS NOT DISTINCT FROM its_size
    WHERE ${isLinked}`);
}
