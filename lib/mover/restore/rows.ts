// Reads the part of a snapshot that is to be restored.
import { constants } from 'node:fs';
import type { DuckDBConnection } from '@duckdb/node-api';
import { requireWholeStream } from '../../base/analysis.js';
import { queryRows } from '../../base/duckdb.js';
import { InputError } from '../../base/errors.js';
import { sqlString } from '../../base/sql.js';
import { nameToText } from '../../base/text/names.js';
import { listSnapshots } from '../../store/snapshot/catalog.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { IS_DIRECTORY_SQL, snapshotSql } from '../../store/snapshot/sql.js';
import { isWithin, toByteString } from '../hsm/bytes.js';

export type RowKind = 'file' | 'folder' | 'symlink' | 'special';

/** What a snapshot saw under one name. Times are in microseconds, and what the listing lacked is undefined. */
export interface Row {
  path: Buffer;
  kind: RowKind;
  size: number;
  modify: bigint;
  access?: bigint;
  create?: bigint;
  change?: bigint;
  inode?: bigint;
  /** The permission bits. */
  mode?: number;
  uid?: number;
  gid?: number;
  /** As far as the scan could tell. */
  state: 'resident' | 'premigrated' | 'migrated';
  /** Some names of the same file, this one among them. Empty if it has no other in this part of the snapshot. */
  names: Buffer[];
}

interface RawRow {
  bytes: Uint8Array;
  isDirectory: boolean;
  size: bigint | null;
  modify: bigint | null;
  access: bigint | null;
  born: bigint | null;
  change: bigint | null;
  inode: bigint | null;
  mode: string | null;
  misc: string | null;
  uid: bigint | null;
  gid: bigint | null;
  names: Uint8Array[] | null;
}

const MAX_NAMES = 16;

function partSql(data: string, manifest: Manifest, path: Buffer): string {
  const text = nameToText(path).replace(/\/$/, '');
  // "0" follows "/". Unlike a pattern, a range lets DuckDB skip row groups.
  return `SELECT *, coalesce(path_bytes, encode(path)) AS bytes FROM (${snapshotSql(data, [manifest])})
    WHERE path >= ${sqlString(text)} AND path < ${sqlString(`${text}0`)}
      AND (path = ${sqlString(text)} OR path >= ${sqlString(`${text}/`)})`;
}

/** The rows at and below `path` in the byte order of their paths, some thousands at a time. */
export async function* rowsAt(
  db: DuckDBConnection,
  data: string,
  manifest: Manifest,
  path: Buffer,
): AsyncGenerator<Row[]> {
  const part = partSql(data, manifest, path);
  const result = await db.stream(`
    SELECT bytes, ${IS_DIRECTORY_SQL} AS "isDirectory", size, epoch_us(modify) AS modify, epoch_us(access) AS access,
      epoch_us("create") AS born, epoch_us(change) AS change, inode, mode, misc, uid, gid, names
    FROM (${part}) LEFT JOIN (
      SELECT inode, size, modify, min(bytes, ${MAX_NAMES}) AS names FROM (${part})
      WHERE coalesce(nlink, 2) > 1 AND inode > 0 AND NOT ${IS_DIRECTORY_SQL} GROUP BY ALL HAVING count(*) > 1
    ) USING (inode, size, modify)
    ORDER BY bytes`);
  // The text of a name that is not UTF-8 can also be another name's.
  const isBelow = (row: Row): boolean => isWithin(toByteString(row.path), toByteString(path));
  for await (const rows of result.yieldRowObjectJs()) yield (rows as unknown as RawRow[]).map(toRow).filter(isBelow);
  requireWholeStream(result);
}

/** Throws unless the snapshot has something to restore there, and names the last one that has. */
export async function requireRows(db: DuckDBConnection, data: string, manifest: Manifest, path: Buffer): Promise<void> {
  const { device, acq, attributes } = manifest;
  const has = async (snapshot: Manifest): Promise<boolean> =>
    (await queryRows(db, `SELECT 1 FROM (${partSql(data, snapshot, path)}) LIMIT 1`)).length > 0;
  if (await has(manifest)) {
    if (attributes.includes('size') && attributes.includes('modify')) return;
    throw new InputError(
      `The listing of ${acq} lacks sizes or modification times, which tell a file's versions apart.`,
    );
  }
  const nothing = `The snapshot of ${device} for ${acq} has nothing at ${nameToText(path)}.`;
  for (const other of listSnapshots(data, device).reverse()) {
    if (other.acq !== acq && (await has(other)))
      throw new InputError(`${nothing} The last one that has is chosen with --acq ${other.acq}.`);
  }
  throw new InputError(`${nothing} No other kept snapshot has.`);
}

function toRow(raw: RawRow): Row {
  const number = (value: bigint | null): number | undefined => (value === null ? undefined : Number(value));
  const misc = raw.misc ?? '';
  return {
    path: Buffer.from(raw.bytes),
    kind: raw.isDirectory ? 'folder' : kindOf(raw),
    size: Number(raw.size ?? -1),
    modify: raw.modify ?? 0n,
    access: raw.access ?? undefined,
    create: raw.born || undefined,
    change: raw.change ?? undefined,
    inode: raw.inode || undefined,
    mode: parseMode(raw.mode),
    uid: number(raw.uid),
    gid: number(raw.gid),
    state: misc.includes('V') ? 'migrated' : misc.includes('M') ? 'premigrated' : 'resident',
    names: (raw.names ?? []).map((name) => Buffer.from(name)),
  };
}

function kindOf({ mode, misc }: RawRow): RowKind {
  if (mode) return mode.startsWith('-') ? 'file' : mode.startsWith('l') ? 'symlink' : 'special';
  return misc?.includes('L') ? 'symlink' : misc?.includes('O') ? 'special' : 'file';
}

/** Reads what `ls -l` shows. */
function parseMode(text: string | null): number | undefined {
  if (text === null || !/^.([r-][w-][xsS-]){2}[r-][w-][xtT-]/.test(text)) return undefined;
  let mode = 0;
  for (let at = 0; at < 9; at++) {
    const letter = text.charAt(at + 1);
    if (/[rwxst]/.test(letter)) mode |= constants.S_IRUSR >> at;
    if (/[st]/i.test(letter)) mode |= 0o4000 >> Math.floor(at / 3);
  }
  return mode;
}
