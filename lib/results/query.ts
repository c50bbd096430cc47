import {
  DuckDBArrayValue,
  type DuckDBConnection,
  DuckDBDecimalValue,
  DuckDBListValue,
  DuckDBStructValue,
  type DuckDBValue,
} from '@duckdb/node-api';
import { withDuckDb } from '../base/duckdb.js';
import { InputError } from '../base/errors.js';
import { CHURN_COUNTS } from '../pipeline/churn/counts.js';
import { devicesWithSnapshots, listSnapshots, requireSnapshot } from '../store/snapshot/catalog.js';
import { snapshotSql } from '../store/snapshot/sql.js';

export type Value = null | boolean | number | bigint | string | Value[] | { [key: string]: Value };

export interface QueryResult {
  columns: string[];
  /** In batches, so that a large result need not fit in memory. */
  batches: AsyncIterable<Value[][]>;
}

type ViewMaker = (db: DuckDBConnection, data: string) => Promise<unknown>;

const VIEWS: Record<string, ViewMaker> = {
  files: (db, data) => {
    const newest = devicesWithSnapshots(data).map((device) => requireSnapshot(data, device));
    return db.run(`CREATE VIEW files AS ${snapshotSql(data, newest)}`);
  },
  history: (db, data) => {
    const all = devicesWithSnapshots(data).flatMap((device) => listSnapshots(data, device));
    return db.run(`CREATE VIEW history AS ${snapshotSql(data, all)}`);
  },
  churn: loadChurn,
  actions: async (db, data) => (await import('../tiering/actions-view.js')).createActionsView(db, data),
};

/** DuckDB's own SQLite reader is an extension that it would have to download. */
async function loadChurn(db: DuckDBConnection, data: string): Promise<void> {
  const { readChurn } = await import('../pipeline/churn/database.js');
  const counts = CHURN_COUNTS.map((name) => `${name} HUGEINT`).join(', ');
  await db.run(`CREATE TABLE churn (device VARCHAR, tld VARCHAR, log_dt DATE, prior_log_dt DATE, ${counts})`);
  const appender = await db.createAppender('churn');
  for (const row of readChurn(data)) {
    for (const value of [row.device, row.tld, row.log_dt, row.prior_log_dt, ...CHURN_COUNTS.map((name) => row[name])]) {
      if (value === null) appender.appendNull();
      else if (typeof value === 'string') appender.appendVarchar(value);
      else appender.appendHugeInt(value);
    }
    appender.endRow();
  }
  appender.closeSync();
}

/** Runs a user's SQL. Only the views that it mentions are made, since `history` can have a million files. */
export function runQuery<T>(data: string, sql: string, use: (result: QueryResult) => Promise<T>): Promise<T> {
  return withDuckDb(async (db) => {
    const listsViews = /\b(tables|duckdb_\w+|information_schema)\b/i.test(sql);
    for (const [name, make] of Object.entries(VIEWS))
      if (listsViews || new RegExp(`\\b${name}\\b`, 'i').test(sql)) await make(db, data);
    const result = await db.stream(sql).catch(rejectQuery);
    async function* batches(): AsyncGenerator<Value[][]> {
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
        yield chunk.getRows().map((row) => row.map(plainValue));
      }
    }
    return use({ columns: result.deduplicatedColumnNames(), batches: batches() });
  });
}

function rejectQuery(error: Error): never {
  const message = error.message.replace(/^Failed to extract statements: /, '');
  throw new InputError(
    `${message}\nThe views are ${Object.keys(VIEWS).join(', ')}. The column "create" needs its quotes.`,
  );
}

/** Times and other special types become DuckDB's own text for them, which loses nothing. */
function plainValue(value: DuckDBValue): Value {
  if (value === null || typeof value !== 'object') return value;
  if (value instanceof DuckDBDecimalValue) return value.toDouble();
  if (value instanceof DuckDBListValue || value instanceof DuckDBArrayValue) return value.items.map(plainValue);
  if (!(value instanceof DuckDBStructValue)) return value.toString();
  return Object.fromEntries(Object.entries(value.entries).map(([key, entry]) => [key, plainValue(entry)]));
}
