import type { DuckDBConnection } from '@duckdb/node-api';
import { requireWholeStream } from '../base/analysis.js';

export { withAnalysis } from '../base/analysis.js';

/** Rows in batches, so that a large result need not fit in memory. */
export type Batches<Row> = AsyncIterable<Row[]> | Row[][];

/** 64-bit integers come as `bigint`. */
export async function* streamRows<Row>(db: DuckDBConnection, sql: string): AsyncGenerator<Row[]> {
  const result = await db.stream(sql);
  for await (const rows of result.yieldRowObjectJs()) yield rows as Row[];
  requireWholeStream(result);
}

export async function collect<Row>(batches: Batches<Row>): Promise<Row[]> {
  const all: Row[][] = [];
  for await (const rows of batches) all.push(rows);
  return all.flat();
}
