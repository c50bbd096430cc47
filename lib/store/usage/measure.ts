import { writeFileSync } from 'node:fs';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { AnalysisLimits } from '../../base/analysis.js';
import { syncPath } from '../../base/files.js';
import { sqlString } from '../../base/sql.js';
import type { Leaf, Manifest } from '../snapshot/manifest.js';
import { IS_DIRECTORY_SQL, parquetSql } from '../snapshot/sql.js';
import { canTrustLinkCounts, FILE_IDENTITY_SQL, NAME_ORDER_SQL, tableFurtherLinks } from './further-links.js';
import { mayRepeatFiles } from './repeats.js';
import type { SnapshotUsage, TldUsage } from './usage.js';

/** A leaf, and where its files lie, which need not be the hive yet. */
export interface LeafFiles {
  leaf: Leaf;
  paths: string[];
}

/** What the sum of a leaf's rows holds beyond its usage, and what it shares. `tld` is the leaf's index. */
interface Excess {
  tld: number;
  bytes: bigint;
  kballoc: bigint;
  names: bigint;
  shared_bytes: bigint;
  shared_kballoc: bigint;
}

/**
 * Measures a snapshot from its rows. DuckDB is loaded only if there are directories or hard links among them.
 * `linksPath` gets the roll-ups' file of further links.
 */
export async function measureUsage(
  manifest: Manifest,
  parts: LeafFiles[],
  limits: AnalysisLimits = {},
  linksPath?: string,
): Promise<SnapshotUsage> {
  const leaves = parts.map(({ leaf }) => leaf);
  const trustsCounts = canTrustLinkCounts(manifest, leaves);
  const paths = parts.flatMap((part) => part.paths);
  const hasLinks = await mayRepeatFiles(paths, trustsCounts, limits.pulse);
  if (linksPath) writeFileSync(linksPath, '');
  if (!hasLinks && manifest.directories === 0) return subtract(manifest, leaves, []);
  const { withAnalysis } = await import('../../base/analysis.js');
  const excess = await withAnalysis(limits, async (db) => {
    const rows = await rowsSql(db, parts);
    const files = manifest.directories > 0 ? `FROM (${rows}) WHERE NOT ${IS_DIRECTORY_SQL}` : rows;
    const links = hasLinks ? await tableFurtherLinks(db, files, trustsCounts, linksPath !== undefined) : undefined;
    if (links && linksPath) await saveLinks(db, links, linksPath);
    const directories = `FROM (${rows}) WHERE ${manifest.directories > 0 ? IS_DIRECTORY_SQL : 'false'}`;
    return sumExcess(db, directories, links);
  });
  return subtract(manifest, leaves, excess);
}

const LINK_COLUMNS = 'path, path_bytes, size, kballoc, access, modify, uid, pool, misc';

/** Rows with the index of their leaf as `tld`. */
async function rowsSql(db: DuckDBConnection, parts: LeafFiles[]): Promise<string> {
  await db.run('CREATE TEMP TABLE owners (tld INTEGER, tld_name VARCHAR, part UBIGINT)');
  const appender = await db.createAppender('owners');
  const owners = parts.flatMap(({ leaf, paths }, index) => paths.map(() => ({ index, name: leaf.tld })));
  for (const [part, { index, name }] of owners.entries()) {
    appender.appendInteger(index);
    if (name === null) appender.appendNull();
    else appender.appendVarchar(name);
    appender.appendUBigInt(BigInt(part));
    appender.endRow();
  }
  appender.closeSync();
  return `SELECT tld, tld_name, ${LINK_COLUMNS}, inode, generation, nlink, mode
    FROM ${parquetSql(parts.flatMap(({ paths }) => paths))} JOIN owners ON part = file_index`;
}

/** Each link has the name before it, overall and in its tld, which tells whether it counts in a part of the snapshot. */
async function saveLinks(db: DuckDBConnection, links: string, path: string): Promise<void> {
  await db.run(`COPY (
      SELECT tld_name AS tld, ${LINK_COLUMNS}, previous, previous_in_tld FROM ${links} ORDER BY path
    ) TO ${sqlString(path)} (FORMAT parquet, COMPRESSION zstd)`);
  syncPath(path);
}

async function sumExcess(db: DuckDBConnection, directories: string, links?: string): Promise<Excess[]> {
  const terms = [`SELECT tld, size, kballoc, 0 AS names, 0 AS shared_size, 0 AS shared_kballoc FROM (${directories})`];
  if (links) {
    terms.push(
      `SELECT tld, size, kballoc, 1, 0, 0 FROM ${links}`,
      `SELECT tld, 0, 0, 0, size, kballoc FROM ${links} WHERE tld <> counted_in
        QUALIFY row_number() OVER (PARTITION BY tld, ${FILE_IDENTITY_SQL} ORDER BY ${NAME_ORDER_SQL}) = 1`,
    );
  }
  const sum = (column: string): string => `coalesce(sum(${column}), 0)`;
  const result = await db.runAndReadAll(`SELECT tld, ${sum('size')} AS bytes, ${sum('kballoc')} AS kballoc,
      ${sum('names')} AS names, ${sum('shared_size')} AS shared_bytes, ${sum('shared_kballoc')} AS shared_kballoc
    FROM (${terms.join(' UNION ALL ')}) GROUP BY tld ORDER BY tld`);
  return result.getRowObjectsJS() as unknown as Excess[];
}

function subtract(manifest: Manifest, leaves: Leaf[], excess: Excess[]): SnapshotUsage {
  const total = (key: Exclude<keyof Excess, 'tld'>): bigint => excess.reduce((sum, each) => sum + each[key], 0n);
  const tlds = excess.map((each): [string | null, TldUsage] => {
    const leaf = leaves[each.tld] as Leaf;
    const usage = {
      bytes: String(BigInt(leaf.bytes) - each.bytes),
      kballoc: String(BigInt(leaf.kballoc) - each.kballoc),
      extraNames: Number(each.names),
      sharedBytes: String(each.shared_bytes),
      sharedKballoc: String(each.shared_kballoc),
    };
    return [leaf.tld, usage];
  });
  const usage = {
    bytes: String(BigInt(manifest.bytes) - total('bytes')),
    kballoc: String(BigInt(manifest.kballoc) - total('kballoc')),
    extraNames: Number(total('names')),
    tlds: leaves.filter(({ rows, directories }) => rows > directories).length,
  };
  return { usage, tlds };
}
