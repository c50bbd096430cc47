import type { DuckDBConnection } from '@duckdb/node-api';
import { type DuckDbLimits, withDuckDb } from '../../base/duckdb.js';

export interface DatabaseOptions {
  limits?: DuckDbLimits;
  /** Stops the work, running queries included. */
  signal?: AbortSignal;
}

/** As `withDuckDb`, and `signal` interrupts its queries. */
export function withPlanDatabase<T>(
  { limits, signal }: DatabaseOptions,
  use: (db: DuckDBConnection, folder: string) => Promise<T>,
): Promise<T> {
  const run = async (db: DuckDBConnection, folder: string): Promise<T> => {
    // An interrupt that falls between two queries is lost, so it is repeated.
    const watch = signal && setInterval(() => signal.aborted && db.interrupt(), 50);
    try {
      signal?.throwIfAborted();
      const result = await use(db, folder);
      signal?.throwIfAborted();
      return result;
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    } finally {
      clearInterval(watch);
    }
  };
  return withDuckDb(run, limits);
}
