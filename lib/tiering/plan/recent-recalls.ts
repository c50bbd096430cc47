import { type DuckDbLimits, queryRows, withDuckDb } from '../../base/duckdb.js';
import { sqlString } from '../../base/sql.js';
import { auditFilesSince } from '../../store/actions/audit-files.js';
import { actionsSql, sqlFile } from '../../store/actions/sql.js';
import { listSnapshots } from '../../store/snapshot/catalog.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { snapshotSql } from '../../store/snapshot/sql.js';

const NAME = 'coalesce(path_bytes, encode(path)) AS name';

/**
 * How many files that a plan's list would migrate were recalled in the last `days`. The audit log has our own recalls.
 * Others, such as on open, show as a file that is online in the plan's snapshot and was offline a little before.
 */
export async function countRecentRecalls(
  data: string,
  list: string,
  snapshot: Manifest,
  days: number,
  limits: DuckDbLimits,
): Promise<number> {
  const since = new Date(Date.now() - days * 86_400_000).toISOString();
  const logs = auditFilesSince(data, since);
  const earlier = listSnapshots(data, snapshot.device).filter(
    ({ acq }) => acq >= since.slice(0, 10) && acq < snapshot.acq,
  );
  if (days === 0 || logs.length + earlier.length === 0) return 0;
  // Reading every snapshot of the period would cost more than the plan did.
  const ends = earlier.filter((_, at) => at === 0 || at === earlier.length - 1);
  const offlineIn = (manifests: Manifest[]): string =>
    `SELECT ${NAME} FROM (${snapshotSql(data, manifests)}) WHERE contains(misc, 'V')`;
  const logged = (test: string): string =>
    `SELECT ${NAME} FROM (${actionsSql(logs)}) WHERE status = 'done' AND "time" >= ${sqlString(since)} AND ${test}`;
  const columns = Array.from({ length: 11 }, (_, at) => `'c${at}': 'VARCHAR'`).join(', ');
  const sql = `
    WITH planned AS MATERIALIZED (
      SELECT replace(c9, '%', '\\x')::BLOB AS name
      FROM read_csv(${sqlFile(list)}, auto_detect = false, header = false, skip = 1, delim = ' ', quote = '', escape = '',
                    hive_partitioning = false, null_padding = true, columns = {${columns}})
      WHERE c0 = 'migrate'),
    was_offline AS (
      ${offlineIn(ends)} UNION ALL ${logged(`state = 'migrated' AND "time" < ${sqlString(snapshot.startedAt)}`)})
    SELECT count(*)::DOUBLE AS files FROM (
      (FROM planned SEMI JOIN (${logged("action = 'recall'")}) USING (name))
      UNION
      (FROM planned SEMI JOIN was_offline USING (name) ANTI JOIN (${offlineIn([snapshot])}) USING (name)))`;
  const [row] = await withDuckDb((db) => queryRows<{ files: number }>(db, sql), limits);
  return row?.files ?? 0;
}
