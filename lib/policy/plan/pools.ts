import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../../base/duckdb.js';
import type { PoolSource } from './types.js';

/** In bytes. Without `used`, the files' own allocation is the used part. */
export interface PoolSize {
  size: number;
  used?: number;
  source: PoolSource;
}

/** Given the pools that hold files, tells the sizes that are known. */
export type PoolSizer = (occupied: string[]) => Promise<Map<string, PoolSize>>;

/** A disk pool. Sums are in KB, which keeps them exact in a double for any real file system. */
export interface Pool {
  name: string;
  source: PoolSource;
  sizeKb?: number;
  usedKb: number;
  holdsFiles: boolean;
}

/** A file whose listing names no pool is taken to be in the one that every GPFS has. */
export const POOL_SQL = "coalesce(pool, 'system')";

/** What the names of one file share. */
export const SAME_FILE_SQL = 'inode, generation, size';

const BLOCK_SQL = 'CASE WHEN coalesce(nlink, 2) > 1 THEN inode >> 6 END';

/** Once `findPools` has run: true for every row whose inode is listed again, and for few others. */
export const MAY_REPEAT_SQL = `${BLOCK_SQL} IN (SELECT block FROM inode_blocks WHERE repeats)`;

/**
 * The KB in each pool, with a hard-linked file counted once. A listing without link counts could repeat any inode,
 * and a bit for each, in blocks of 64, shows where at a fraction of the cost of grouping by inode.
 */
async function allocationByPool(db: DuckDBConnection, files: string): Promise<Map<string, number>> {
  await db.run(`CREATE OR REPLACE TEMP TABLE inode_blocks AS
    SELECT pool, ${BLOCK_SQL} AS block, sum(kballoc) AS kb,
           block IS NOT NULL AND count(*) > bit_count(bit_or(1::UBIGINT << (inode & 63))) AS repeats
    FROM ${files} GROUP BY pool, block`);
  const hasRepeats = (await queryRows(db, 'SELECT 1 FROM inode_blocks WHERE repeats LIMIT 1')).length > 0;
  const excess = `SELECT pool, max(kballoc) - sum(kballoc) FROM ${files} WHERE ${MAY_REPEAT_SQL} GROUP BY pool, ${SAME_FILE_SQL}`;
  const rows = await queryRows<{ name: string; kb: number | null }>(
    db,
    `SELECT ${POOL_SQL} AS name, sum(kb)::DOUBLE AS kb
     FROM (SELECT pool, kb FROM inode_blocks ${hasRepeats ? `UNION ALL ${excess}` : ''}) GROUP BY name ORDER BY name`,
  );
  return new Map(rows.map(({ name, kb }) => [name, kb ?? 0]));
}

/** The pools that hold files, then those of `named` that hold none. */
export async function findPools(
  db: DuckDBConnection,
  files: string,
  named: string[],
  sizer: PoolSizer,
): Promise<Pool[]> {
  const allocated = await allocationByPool(db, files);
  const sizes = await sizer([...allocated.keys()]);
  return [...new Set([...allocated.keys(), ...named])].map((name) => {
    const { size, used, source = 'snapshot' } = sizes.get(name) ?? {};
    const usedKb = used === undefined ? (allocated.get(name) ?? 0) : used / 1024;
    return { name, source, sizeKb: size && size / 1024, usedKb, holdsFiles: allocated.has(name) };
  });
}

export function percentFull(usedKb: number, { sizeKb }: Pool): number | null {
  return sizeKb ? (usedKb * 100) / sizeKb : null;
}

/** Whether the pool is known to be below a high mark. */
export function isBelow(pool: Pool, percent: number): boolean {
  return pool.usedKb * 100 < percent * (pool.sizeKb ?? 0);
}
