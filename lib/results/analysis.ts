import { availableParallelism, tmpdir, totalmem } from 'node:os';
import type { DuckDBConnection } from '@duckdb/node-api';
import { type DuckDbLimits, withDuckDb } from '../base/duckdb.js';
import { InputError } from '../base/errors.js';
import { formatSize } from '../base/text/units.js';

/** Rows in batches, so that a large result need not fit in memory. */
export type Batches<Row> = AsyncIterable<Row[]> | Row[][];

const MIB = 2 ** 20;
/** With less than this for each of its threads, DuckDB cannot spill. */
const THREAD_MEMORY = 192 * MIB;
const DEFAULT_MEMORY = 4096 * MIB;

/** A database that stays within a memory limit. */
export async function withAnalysis<T>(limits: DuckDbLimits, use: (db: DuckDBConnection) => Promise<T>): Promise<T> {
  const available = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  const memory = Math.max(limits.memory ?? Math.min(available / 2, DEFAULT_MEMORY), THREAD_MEMORY);
  const threads = Math.min(limits.threads ?? availableParallelism(), Math.floor(memory / THREAD_MEMORY));
  try {
    return await withDuckDb(use, { ...limits, memory, threads });
  } catch (cause) {
    if (!(cause instanceof Error && cause.message.startsWith('Out of Memory'))) throw cause;
    throw new InputError(
      `The query needs more than ${formatSize(memory)} of memory, or more room in ${limits.spillDir ?? tmpdir()}. Raise --memory, or set TMPDIR to a larger disk.`,
      { cause },
    );
  }
}

/** 64-bit integers come as `bigint`. */
export async function* streamRows<Row>(db: DuckDBConnection, sql: string): AsyncGenerator<Row[]> {
  for await (const rows of (await db.stream(sql)).yieldRowObjectJs()) yield rows as Row[];
}

export async function collect<Row>(batches: Batches<Row>): Promise<Row[]> {
  const all: Row[][] = [];
  for await (const rows of batches) all.push(rows);
  return all.flat();
}
