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
  snapshot: 'VARCHAR',
  target: 'VARCHAR',
  object: 'VARCHAR',
};

/** DuckDB takes every file name as a pattern. */
export function sqlFile(path: string): string {
  return sqlString(path.replace(/[*?[]/g, '[$&]'));
}

/** SQL that can follow FROM, with the entries as they are stored. A line that was cut short has no time. */
export function auditRowsSql(files: string[]): string {
  const columns = Object.entries(STORED);
  if (files.length === 0)
    return `(SELECT ${columns.map(([name, type]) => `NULL::${type} AS ${sqlName(name)}`).join(', ')})`;
  return `read_json([${files.map(sqlFile).join(', ')}], format = 'newline_delimited', ignore_errors = true,
    hive_partitioning = false, columns = {${columns.map(([name, type]) => `'${name}': '${type}'`).join(', ')}})`;
}

/** A SELECT over audit files. A line that is still being written, or that a crash cut short, is left out. */
export function actionsSql(files: string[]): string {
  return `SELECT * EXCLUDE (path_hex, snapshot, target, "object"), unhex(path_hex) AS path_bytes, target, "object"
    FROM ${auditRowsSql(files)} WHERE "time" IS NOT NULL`;
}
