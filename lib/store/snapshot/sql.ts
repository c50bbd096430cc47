import { sqlName, sqlString } from '../../base/sql.js';
import { leafFilePaths, readLeaves } from './catalog.js';
import { COLUMN_TYPES, COLUMNS } from './columns.js';
import type { Leaf, Manifest } from './manifest.js';
import { tldFolderValue } from './paths.js';

/** True for a row that is a directory. Never null. */
export const IS_DIRECTORY_SQL = "coalesce(starts_with(mode, 'd'), contains(misc, 'D'), false)";

const EMPTY_SQL = `SELECT ${COLUMNS.map((name) => `NULL::${COLUMN_TYPES[name]} AS ${sqlName(name)}`).join(', ')},
  NULL::VARCHAR AS device, NULL::DATE AS acq WHERE false`;

/** A SELECT over the snapshots' columns, plus `device` and `acq`. It reads only the leaves that `wanted` accepts. */
export function snapshotSql(
  data: string,
  manifests: Manifest[],
  wanted: (leaf: Leaf) => boolean = (): boolean => true,
): string {
  const selects = [...new Set(manifests.map((manifest) => manifest.device))].flatMap((device) => {
    const tlds = new Set<string | null>();
    const files = manifests
      .filter((manifest) => manifest.device === device)
      .flatMap((manifest) =>
        readLeaves(data, manifest)
          .filter(wanted)
          .flatMap((leaf) => {
            tlds.add(leaf.tld);
            return leafFilePaths(data, manifest, leaf);
          }),
      );
    return files.length > 0 ? [selectFiles(device, files, tlds)] : [];
  });
  return selects.join(' UNION ALL ') || EMPTY_SQL;
}

/** As `snapshotSql`, for leaves that have been read already. */
export function leavesSql(data: string, manifest: Manifest, leaves: Leaf[]): string {
  const files = leaves.flatMap((leaf) => leafFilePaths(data, manifest, leaf));
  return files.length > 0 ? selectFiles(manifest.device, files, new Set(leaves.map((leaf) => leaf.tld))) : EMPTY_SQL;
}

function selectFiles(device: string, files: string[], tlds: Set<string | null>): string {
  // The folder gives the tld, which lets DuckDB skip leaves. Only a name that was cut has to be put back.
  const cut = [...tlds].flatMap((tld) => {
    const shown = decodeURIComponent(tldFolderValue(tld));
    return tld === null || shown === tld ? [] : [`WHEN ${sqlString(shown)} THEN ${sqlString(tld)}`];
  });
  const tld = cut.length > 0 ? `CASE tld ${cut.join(' ')} ELSE tld END AS tld` : 'tld';
  const literalPaths = files.map((path) => sqlString(path.replace(/[*?[]/g, '[$&]')));
  return `SELECT ${COLUMNS.map((name) => (name === 'tld' ? tld : sqlName(name))).join(', ')}, ${sqlString(device)} AS device, acq
    FROM read_parquet([${literalPaths.join(', ')}], hive_partitioning = true, hive_types = {'tld': VARCHAR, 'acq': DATE}, hive_types_autocast = false)`;
}
