import type { DuckDBConnection } from '@duckdb/node-api';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { IS_DIRECTORY_SQL, snapshotSql } from '../../store/snapshot/sql.js';
import { foldersAbove, liveAccess, liveFolderAccess } from '../hsm/remote/folders-above.js';
import { dropAccess, saveAccess } from './files/access.js';
import { catalogueFolder } from './files/folder.js';
import type { Watch } from './pace.js';
import { keptSnapshots, type NamedRow, pathOfRow, streamRows } from './snapshots.js';

/** One file of each folder from which something could be restored. */
const ONE_FILE_A_FOLDER = `SELECT first(path) AS path, first(path_bytes) AS path_bytes FROM scanned
  WHERE size = 0 OR contains(misc, 'M') OR mode = '----------' OR inode::VARCHAR IN (SELECT inode FROM known)
  GROUP BY regexp_replace(path, '[^/]*$', '')`;

/** What a restore makes from the snapshot alone, if its group bits could be the mask of an ACL that grants more than "others" have. */
const mayHideAclSql = (data: string, manifest: Manifest): string => `SELECT path, path_bytes
  FROM (${snapshotSql(data, [manifest])})
  WHERE (${IS_DIRECTORY_SQL} OR size = 0) AND substr(mode, 5, 3) NOT IN ('---', substr(mode, 8, 3))`;

/** Records what a restore must know beyond the snapshot to keep people out. It needs `scanned` and `known`. */
export async function recordAccess(
  db: DuckDBConnection,
  data: string,
  manifest: Manifest,
  watch: Watch,
): Promise<void> {
  const folder = catalogueFolder(data);
  await saveAccess(folder, manifest.id, async (add) => {
    for await (const row of streamRows<NamedRow>(db, ONE_FILE_A_FOLDER, watch)) {
      for (const above of foldersAbove(pathOfRow(row))) {
        const access = liveFolderAccess(above);
        if (access && !add(above, access)) break;
      }
    }
    for await (const row of streamRows<NamedRow>(db, mayHideAclSql(data, manifest), watch)) {
      const access = liveAccess(pathOfRow(row));
      if (access?.plainMode !== undefined) add(pathOfRow(row), access);
    }
  });
  dropAccess(folder, () => keptSnapshots(data).map(({ id }) => id));
}
