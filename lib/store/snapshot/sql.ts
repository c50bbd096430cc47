import { sqlName, sqlString } from '../../base/sql.js';
import { columnsIn } from '../parquet/metadata.js';
import { leafFilePaths, readLeaves } from './catalog.js';
import { COLUMN_TYPES, COLUMNS, type Column } from './columns.js';
import type { Leaf, Manifest } from './manifest.js';
import { tldFolderValue } from './paths.js';

/** True for a row that is a directory. Never null. */
export const IS_DIRECTORY_SQL = "coalesce(starts_with(mode, 'd'), contains(misc, 'D'), false)";

/** DuckDB reads a path as a pattern. */
const literalPath = (path: string): string => sqlString(path.replace(/[*?[]/g, '[$&]'));

/** A table of these Parquet files, with no columns from their folders. */
export const parquetSql = (paths: string[]): string =>
  `read_parquet([${paths.map(literalPath)}], hive_partitioning = false)`;

const nullAs = (name: Column): string => `NULL::${COLUMN_TYPES[name]} AS ${sqlName(name)}`;

const EMPTY_SQL = `SELECT ${COLUMNS.map(nullAs).join(', ')},
  NULL::VARCHAR AS device, NULL::DATE AS acq WHERE false`;

/** Files of one device that have the same columns. */
interface FileSet {
  device: string;
  columns: readonly Column[];
  files: string[];
  tlds: Set<string | null>;
}

/**
 * A SELECT over the snapshots' columns, plus `device` and `acq`. It reads only the leaves that `wanted` accepts.
 * A column that is younger than a snapshot is null there.
 */
export function snapshotSql(
  data: string,
  manifests: Manifest[],
  wanted: (leaf: Leaf) => boolean = (): boolean => true,
): string {
  return selectLeaves(data, manifests, (manifest) => readLeaves(data, manifest).filter(wanted));
}

/** As `snapshotSql`, for leaves that have been read already. */
export function leavesSql(data: string, manifest: Manifest, leaves: Leaf[]): string {
  return selectLeaves(data, [manifest], () => leaves);
}

// DuckDB's union_by_name would open every file first. All files of a snapshot have the same columns, so one tells.
function selectLeaves(data: string, manifests: Manifest[], leavesOf: (manifest: Manifest) => Leaf[]): string {
  const sets = new Map<string, FileSet>();
  for (const manifest of manifests) {
    const { device } = manifest;
    const leaves = leavesOf(manifest);
    const files = leaves.flatMap((leaf) => leafFilePaths(data, manifest, leaf));
    if (files[0] === undefined) continue;
    const columns = columnsIn(files[0]) ?? COLUMNS;
    const key = `${device} ${columns}`;
    const set: FileSet = sets.get(key) ?? { device, columns, files: [], tlds: new Set() };
    sets.set(key, set);
    for (const file of files) set.files.push(file);
    for (const { tld } of leaves) set.tlds.add(tld);
  }
  return [...sets.values()].map(selectFiles).join(' UNION ALL ') || EMPTY_SQL;
}

function selectFiles({ device, columns, files, tlds }: FileSet): string {
  // The folder gives the tld, which lets DuckDB skip leaves. Only a name that was cut has to be put back.
  const cut = [...tlds].flatMap((tld) => {
    const shown = decodeURIComponent(tldFolderValue(tld));
    return tld === null || shown === tld ? [] : [`WHEN ${sqlString(shown)} THEN ${sqlString(tld)}`];
  });
  const tld = cut.length > 0 ? `CASE tld ${cut.join(' ')} ELSE tld END AS tld` : 'tld';
  const selected = COLUMNS.map((name) => {
    if (name === 'tld') return tld;
    return columns.includes(name) ? sqlName(name) : nullAs(name);
  });
  return `SELECT ${selected.join(', ')}, ${sqlString(device)} AS device, acq
    FROM read_parquet([${files.map(literalPath).join(', ')}], hive_partitioning = true, hive_types = {'tld': VARCHAR, 'acq': DATE}, hive_types_autocast = false)`;
}
