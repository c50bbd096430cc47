// A snapshot only says where to look. Whatever enters the catalogue is read from the live file.
import { existsSync, realpathSync } from 'node:fs';
import { type DuckDbLimits, withDuckDb } from '../../base/duckdb.js';
import { InputError } from '../../base/errors.js';
import { sqlString } from '../../base/sql.js';
import type { Context } from '../../site/context.js';
import { requireDevice } from '../../site/devices.js';
import { isPartial } from '../../store/snapshot/caveats.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { IS_DIRECTORY_SQL, snapshotSql } from '../../store/snapshot/sql.js';
import { type ByteString, isWithin, toByteString, toText } from '../hsm/bytes.js';
import { Catalogue } from './catalogue.js';
import { catalogueFolder } from './files/folder.js';
import { saveSighting } from './files/sightings.js';
import { type Match, references } from './item.js';
import type { Watch } from './pace.js';
import { recordAccess } from './scan-access.js';
import { latestScan, loadKnown, type NamedRow, pathOfRow, SECONDS_SQL, streamRows } from './snapshots.js';
import { CLOCK_TICK_MS, Survey } from './survey.js';

export interface UpdateOptions extends Watch {
  limits?: DuckDbLimits;
}

export interface UpdateSummary {
  /** Entries that were added or changed. */
  recorded: number;
  /** Entries whose file was deleted, renamed or rewritten. */
  gone: number;
  /** Entries whose file could be neither found nor ruled out. */
  unseen: number;
  warnings: string[];
}

/** A row that is just as the catalogue has it, and has not changed since. */
const UNCHANGED = `known.status = 'seen' AND known.path = scanned.path AND known.size = scanned.size
  AND known.inode = scanned.inode::VARCHAR AND known.mtime = epoch_us(scanned.modify)
  AND known.uid = scanned.uid AND known.gid = scanned.gid AND epoch_us(scanned.change) + ${CLOCK_TICK_MS * 1000} <= known.seen`;

/** Brings the catalogue up to date with a device's latest scan. */
export async function updateCatalogue(
  context: Context,
  device: string,
  options: UpdateOptions = {},
): Promise<UpdateSummary> {
  const { data } = context;
  const warnings: string[] = [];
  const manifest = latestScan(data, device);
  if (!manifest) throw new InputError(`The device "${device}" has no snapshot. Make one with \`ilm run\`.`);
  const root = toByteString(realpathSync(requireDevice(context, device).path, 'buffer'));
  const catalogue = new Catalogue(data, { maxAgeMs: 1000, warn: (message): void => void warnings.push(message) });
  try {
    const survey = new Survey(catalogue);
    if (isPartial(manifest)) survey.doubt('The scan is incomplete.');
    await withDuckDb(async (db) => {
      await db.run(
        `CREATE VIEW scanned AS SELECT * FROM (${snapshotSql(data, [manifest])}) WHERE NOT ${IS_DIRECTORY_SQL}`,
      );
      await loadKnown(db, allFiles(catalogue), options);
      for await (const row of streamRows<NamedRow>(db, suspectsSql(context, manifest), options))
        survey.visit(pathOfRow(row));
      catalogue.catchUp();
      for await (const { uuid } of streamRows<{ uuid: string }>(db, strayedSql(root), options)) {
        const item = catalogue.byUuid(uuid);
        if (!item) continue;
        const scanned = references(item).filter(({ path }) => isWithin(path, root));
        survey.review(item, scanned);
      }
      if (existsSync(catalogueFolder(data))) await recordAccess(db, data, manifest, options);
    }, options.limits);
    if (existsSync(catalogueFolder(data))) {
      await catalogue.compact(options);
      saveSighting(data, { root, by: 'scan', began: Date.parse(manifest.startedAt) });
    }
    if (survey.doubts.length > 0 && (survey.counts.unseen > 0 || !isPartial(manifest)))
      warnings.push(`The catalogue takes no file for deleted. ${survey.doubts.join(' ')}`);
    return { ...survey.counts, warnings };
  } finally {
    await catalogue.close();
  }
}

function* allFiles(catalogue: Catalogue): Generator<Match[]> {
  for (const item of catalogue.items()) yield item.files.map((file) => ({ item, file }));
}

/** The rows that may be stubs, or copies of stubs, and are not as the catalogue has them. */
function suspectsSql({ site }: Context, { scan }: Manifest): string {
  // In a listing that GPFS made, M and missing blocks are the marks of another mover's files.
  const marked = site.tiering ? "contains(misc, 'M')" : 'kballoc * 1024 < size';
  return `SELECT path, path_bytes FROM scanned ANTI JOIN known ON ${UNCHANGED}
    WHERE ${scan ? marked : 'false'} OR mode = '----------'
      OR inode::VARCHAR IN (SELECT inode FROM known WHERE status <> 'gone')
      OR hash(size, ${SECONDS_SQL}) IN (SELECT hash(size, seconds) FROM known)
      OR hash(size, path) IN (SELECT hash(size, path) FROM known)`;
}

/** The items with a file that the scan did not find as the catalogue has it. */
function strayedSql(root: ByteString): string {
  const below = toText(root).replace(/\/?$/, '/');
  return `SELECT DISTINCT uuid FROM known ANTI JOIN scanned ON ${UNCHANGED}
    WHERE status <> 'gone' AND starts_with(path, ${sqlString(below)})`;
}
