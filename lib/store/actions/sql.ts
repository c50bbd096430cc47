import { sqlName, sqlString } from '../../base/sql.js';

const STORED: Record<string, string> = {
  time: 'TIMESTAMP',
  device: 'VARCHAR',
  path: 'VARCHAR',
  action: 'VARCHAR',
  status: 'VARCHAR',
  cause: 'VARCHAR',
  reason: 'VARCHAR',
  state: 'VARCHAR',
  bytes: 'BIGINT',
  plan: 'VARCHAR',
  rule: 'VARCHAR',
  request: 'VARCHAR',
  requester: 'VARCHAR',
  mover: 'VARCHAR',
  path_hex: 'VARCHAR',
};

/** DuckDB takes every file name as a pattern. */
export function sqlFile(path: string): string {
  return sqlString(path.replace(/[*?[]/g, '[$&]'));
}

/** A SELECT over audit files. A line that is still being written, or that a crash cut short, is left out. */
export function actionsSql(files: string[]): string {
  const columns = Object.entries(STORED);
  const source =
    files.length === 0
      ? `(SELECT ${columns.map(([name, type]) => `NULL::${type} AS ${sqlName(name)}`).join(', ')})`
      : `read_json([${files.map(sqlFile).join(', ')}], format = 'newline_delimited', ignore_errors = true,
          hive_partitioning = false, columns = {${columns.map(([name, type]) => `'${name}': '${type}'`).join(', ')}})`;
  return `SELECT * EXCLUDE (path_hex), unhex(path_hex) AS path_bytes FROM ${source} WHERE "time" IS NOT NULL`;
}
