import {
  DuckDBArrayValue,
  DuckDBDecimalValue,
  DuckDBListValue,
  DuckDBStructValue,
  type DuckDBValue,
} from '@duckdb/node-api';
import { requireWholeStream, withAnalysis } from '../base/analysis.js';
import { InputError } from '../base/errors.js';
import type { Day } from './history.js';
import { VIEWS, type ViewChoice } from './query-views.js';

export type Value = null | boolean | number | bigint | string | Value[] | { [key: string]: Value };

export interface QueryResult {
  columns: string[];
  /** The snapshots behind each view that the query names. */
  sources: Record<string, Day[]>;
  /** In batches, so that a large result need not fit in memory. */
  batches: AsyncIterable<Value[][]>;
}

export interface QueryOptions extends Omit<ViewChoice, 'data'> {
  memory?: number;
}

/** Runs a user's SQL. Only the views that it mentions are made, since `history` can have a million files. */
export function runQuery<T>(
  data: string,
  sql: string,
  use: (result: QueryResult) => Promise<T>,
  { memory, device, acq, site }: QueryOptions = {},
): Promise<T> {
  return withAnalysis({ memory }, async (db) => {
    const choice = { data, device, acq, site };
    const listsViews = /\b(tables|duckdb_\w+|information_schema)\b/i.test(sql);
    // A pattern such as '%/.snapshots/%' names no view.
    const code = sql.replace(/'[^']*'/g, (text) => (/^'[%/.]/.test(text) ? '' : text));
    const sources: QueryResult['sources'] = {};
    for (const [name, view] of Object.entries(VIEWS)) {
      const isNamed = new RegExp(`\\b${name}\\b`, 'i').test(code);
      if (!isNamed && !listsViews) continue;
      const days = view.sources(choice);
      await view.create(db, choice, days);
      if (isNamed) sources[name] = days;
    }
    const result = await db.stream(sql).catch(rejectQuery);
    async function* batches(): AsyncGenerator<Value[][]> {
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
        yield chunk.getRows().map((row) => row.map(plainValue));
      }
      requireWholeStream(result);
    }
    return use({ columns: result.deduplicatedColumnNames(), sources, batches: batches() });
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
