import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type DuckDBConnection, DuckDBInstance, type DuckDBValue } from '@duckdb/node-api';

export interface DuckDbLimits {
  memory?: number;
  threads?: number;
  /** Where a large sort or join spills. */
  spillDir?: string;
}

type Use<T> = (db: DuckDBConnection, folder: string) => Promise<T>;

/**
 * Runs `use` on an in-memory database that never reaches for the network. What spills holds everyone's file names, so
 * it goes to a private folder, which `use` may write to as well.
 */
export async function withDuckDb<T>(use: Use<T>, limits: DuckDbLimits = {}): Promise<T> {
  const folder = mkdtempSync(join(limits.spillDir ?? tmpdir(), 'ilm-duckdb-'));
  // A reader that closes the pipe ends the process in the middle of `use`.
  const tidy = (): void => rmSync(folder, { recursive: true, force: true });
  process.once('exit', tidy);
  try {
    return await connect(use, limits, folder);
  } finally {
    process.off('exit', tidy);
    tidy();
  }
}

async function connect<T>(use: Use<T>, limits: DuckDbLimits, folder: string): Promise<T> {
  const instance = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    temp_directory: join(folder, 'spill'),
    ...(limits.memory && { memory_limit: `${Math.floor(limits.memory)}B` }),
    ...(limits.threads && { threads: String(limits.threads) }),
  });
  const db = await instance.connect();
  try {
    await db.run("SET TimeZone = 'UTC'");
    return await use(db, folder);
  } finally {
    db.closeSync();
    instance.closeSync();
  }
}

/** All rows of a query. 64-bit integers come as `bigint`, times as `Date`, blobs as bytes. */
export async function queryRows<Row>(db: DuckDBConnection, sql: string, values?: DuckDBValue[]): Promise<Row[]> {
  return (await db.runAndReadAll(sql, values)).getRowObjectsJS() as Row[];
}
