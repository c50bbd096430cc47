// Totals count a file with several names once. Summing all rows and taking off the few further names is far cheaper
// than grouping all rows by inode.
import type { DuckDBConnection } from '@duckdb/node-api';
import { type Column, LEAF_COLUMNS } from '../snapshot/columns.js';
import type { Leaf, Manifest } from '../snapshot/manifest.js';

/** Equal for the names of one file. Unless the link count vouches for it, the inode may have been reused during the scan. */
export const FILE_IDENTITY_SQL = 'inode, generation, if(nlink > 1, NULL, size), if(nlink > 1, NULL, modify)';

export const NAME_ORDER_SQL = 'path, path_bytes NULLS FIRST';

/**
 * Whether a file with a link count of 1 can be listed only once. GPFS lists by inode, but a walk can meet a file again
 * through a bind mount, or after it was moved. A walk's listing, even an ingested one, has no generations.
 */
export function canTrustLinkCounts({ scan }: Pick<Manifest, 'scan'>, leaves: Leaf[]): boolean {
  const hasAll = (column: Column): boolean => leaves.every((leaf) => leaf.nulls[LEAF_COLUMNS.indexOf(column)] === 0);
  return scan === undefined && hasAll('nlink') && hasAll('generation');
}

/** A SELECT of a few rows of `files`, among which are all that share their inode. Undefined if none does. */
export async function findRepeatedInodes(db: DuckDBConnection, files: string): Promise<string | undefined> {
  // One bit an inode, 64 to a group: a group with fewer bits than rows has a repeat. It reads one column.
  const crowded = await db.runAndReadAll(`CREATE OR REPLACE TEMP TABLE crowded AS
    SELECT inode >> 6 AS word FROM (${files}) GROUP BY word
    HAVING count(inode) > bit_count(bit_or(1::UBIGINT << (inode & 63))::HUGEINT)`);
  return crowded.getRows()[0]?.[0] ? `FROM (${files}) WHERE inode >> 6 IN (FROM crowded)` : undefined;
}

/**
 * Makes a table of the rows of `files` that are not a file's first name, each with the tld of the first as `counted_in`.
 * Gives its name, or undefined if there are none. It holds until the next call on this connection.
 */
export async function tableFurtherLinks(
  db: DuckDBConnection,
  files: string,
  trustsCounts: boolean,
  withPrevious: boolean = false,
): Promise<string | undefined> {
  const repeated = await findRepeatedInodes(db, trustsCounts ? `FROM (${files}) WHERE nlink > 1` : files);
  if (!repeated) return undefined;
  const previous = `, lag(path) OVER names AS previous,
    lag(path) OVER (PARTITION BY tld, ${FILE_IDENTITY_SQL} ORDER BY ${NAME_ORDER_SQL}) AS previous_in_tld`;
  await db.run(`CREATE OR REPLACE TEMP TABLE further_links AS
    SELECT *, first_value(tld) OVER names AS counted_in${withPrevious ? previous : ''} FROM (${repeated})
    WINDOW names AS (PARTITION BY ${FILE_IDENTITY_SQL} ORDER BY ${NAME_ORDER_SQL})
    QUALIFY row_number() OVER names > 1`);
  return 'further_links';
}
