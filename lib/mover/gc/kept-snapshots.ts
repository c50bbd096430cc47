import { basename } from 'node:path';
import { withDuckDb } from '../../base/duckdb.js';
import { describeError } from '../../base/errors.js';
import type { Leaf, Manifest } from '../../store/snapshot/manifest.js';
import { IS_DIRECTORY_SQL, snapshotSql } from '../../store/snapshot/sql.js';
import { DiskSet } from '../catalogue/disk-set.js';
import { type Item, isHearsay, type Match } from '../catalogue/item.js';
import type { CatalogueReader } from '../catalogue/reader.js';
import { isUnclaimedBlank } from '../catalogue/reliance.js';
import { loadKnown, pathOfRow, SECONDS_SQL, streamRows } from '../catalogue/snapshots.js';
import { fileAt } from '../catalogue/whereabouts.js';
import { type ByteString, toByteString } from '../hsm/bytes.js';
import { type Collection, doubt } from './collection.js';
import type { SpareReason } from './garbage.js';

interface Row {
  path: string;
  path_bytes: Uint8Array | null;
  inode: bigint | null;
  size: bigint | null;
  /** In microseconds. */
  mtime: bigint | null;
  isManaged: boolean;
  /** It has the size and last name of a known file, which is all that `cp -r` and a `chmod` leave of a stub. */
  isNamesake: boolean;
}

/** What the kept snapshots hold against deleting an item. */
export class Referred {
  readonly uuids = new DiskSet();
  /** The sizes and last names of live files that end in zeros and have no record. */
  readonly blanks = new DiskSet();

  reasonToSpare({ uuid, size, files }: Item): SpareReason | undefined {
    if (this.uuids.has(uuid)) return 'snapshot';
    const hasBlank = files.some(({ state, path }) => state === 'migrated' && this.blanks.has(blankKey(size, path)));
    return hasBlank ? 'lookalike' : undefined;
  }

  close(): void {
    this.uuids.close();
    this.blanks.close();
  }
}

const blankKey = (size: number | bigint, path: ByteString): string => `${size} ${basename(path)}`;

/** Notes in `referred` what the snapshots say of `items`. */
export async function findReferred(
  { context, catalogue, options }: Collection,
  manifests: Manifest[],
  items: Iterable<Item | undefined>,
  { uuids, blanks }: Referred,
): Promise<void> {
  if (manifests.length === 0) return;
  await withDuckDb(async (db) => {
    await loadKnown(db, filesOf(items), options);
    try {
      for await (const row of streamRows<Row>(db, nearRowsSql(context.data, manifests), options)) {
        for (const { item } of versionsOf(catalogue, row, uuids)) uuids.add(item.uuid);
        const file = row.isNamesake ? fileAt(pathOfRow(row)) : undefined;
        if (file && isUnclaimedBlank(catalogue, file)) blanks.add(blankKey(file.stat.size, toByteString(file.path)));
      }
    } catch (error) {
      options.signal?.throwIfAborted();
      throw doubt(`The kept snapshots could not be read: ${describeError(error)}`);
    }
  }, options.limits);
}

function* filesOf(items: Iterable<Item | undefined>): Generator<Match[]> {
  for (const item of items) yield item?.files.map((file) => ({ item, file })) ?? [];
}

/** The rows that share a name, an inode, or a size and time with a known file. A leaf that repeats is read once. */
function nearRowsSql(data: string, manifests: Manifest[]): string {
  const read = new Set<string>();
  const isNew = ({ fingerprint }: Leaf): boolean => !read.has(fingerprint) && !!read.add(fingerprint);
  const sizeAndName = "hash(size, string_split(path, '/')[-1])";
  return `SELECT DISTINCT path, path_bytes, inode, size, epoch_us(modify) AS mtime,
      coalesce(contains(misc, 'M') OR mode = '----------' OR kballoc * 1024 < size, false) AS "isManaged",
      ${sizeAndName} IN (SELECT ${sizeAndName} FROM known) AS "isNamesake"
    FROM (${snapshotSql(data, manifests, isNew)})
    WHERE NOT ${IS_DIRECTORY_SQL} AND (path IN (SELECT path FROM known) OR inode::VARCHAR IN (SELECT inode FROM known)
      OR hash(size, ${SECONDS_SQL}) IN (SELECT hash(size, seconds) FROM known) OR "isNamesake")`;
}

/** The content that a row stands for. Where the catalogue cannot tell, all that it might stand for. */
function versionsOf(catalogue: CatalogueReader, row: Row, asked: DiskSet): Match[] {
  const { inode, size, mtime, isManaged } = row;
  const path = pathOfRow(row);
  const hasSize = ({ item }: Match): boolean => size === null || BigInt(item.size) === size;
  const hasTime = ({ file }: Match): boolean => mtime === null || isSameTime(mtime * 1000n, BigInt(file.mtime));
  const near = [
    ...(inode === null ? [] : catalogue.byInodeNumber(inode)),
    ...catalogue.byPath(path, { withGuesses: true }),
  ].filter(hasSize);
  if (near.some(hasTime)) return near.filter(hasTime);
  // A stub that was touched, or renamed or copied while no catalogue was kept.
  const touched = isManaged ? near : [];
  if (size === null || mtime === null || !asked.add(`${size} ${mtime} ${isManaged}`)) return touched;
  const alike = catalogue.bySizeAndTime(Number(size), mtime * 1000n).filter(hasTime);
  return [...touched, ...alike.filter((match) => isManaged || isHearsay(match.item))];
}

/** A listing has times to the microsecond, or to the second. */
function isSameTime(listed: bigint, exact: bigint): boolean {
  const unit = listed % 1_000_000_000n === 0n ? 1_000_000_000n : 1000n;
  return exact - listed < unit && listed - exact < 1000n;
}
