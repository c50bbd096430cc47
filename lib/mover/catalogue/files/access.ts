// Who could enter each folder at a scan. A snapshot has no ACLs, and by default no folders, and a chmod of a folder
// changes none of the files below it. Each scan leaves one SQLite file, which is never changed.
import { randomUUID } from 'node:crypto';
import { chmodSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { describeError, unlessMissing } from '../../../base/errors.js';
import { toByteString } from '../../hsm/bytes.js';
import { hashOf } from '../../hsm/content/hash.js';
import type { FolderAccess } from '../../hsm/remote/folders-above.js';
import type { Session } from '../../hsm/session.js';
import { FILE_MODE, prepareFolder, requireTrusted, TEMPORARY } from './folder.js';

/** Times are in milliseconds. */
export interface ScannedAccess extends FolderAccess {
  born: number;
  seen: number;
}

const ACCESS = '.v1.access';
/** A rebuild asks so many of the newest scans. */
const MAX_SCANS = 32;

const endingOf = (snapshotId: string): string => `-${hashOf('sha256', snapshotId).slice(0, 16)}${ACCESS}`;

const newestFirst = (folder: string): string[] =>
  (unlessMissing(() => readdirSync(folder)) ?? [])
    .filter((name) => name.endsWith(ACCESS))
    .sort((a, b) => Number.parseInt(b, 10) - Number.parseInt(a, 10));

/** Gives false if the path was there already. */
export type AddAccess = (path: Buffer, access: Omit<ScannedAccess, 'seen'>) => boolean;

export async function saveAccess(
  folder: string,
  snapshotId: string,
  fill: (add: AddAccess) => Promise<void>,
): Promise<void> {
  // A step that is run again may come after the loss that the first record is needed for.
  if (newestFirst(folder).some((name) => name.endsWith(endingOf(snapshotId)))) return;
  prepareFolder(folder);
  const name = Date.now() + endingOf(snapshotId);
  const draft = join(folder, randomUUID() + TEMPORARY);
  const database = new Database(draft);
  try {
    chmodSync(draft, FILE_MODE);
    database.exec(`
      PRAGMA journal_mode = OFF;
      BEGIN;
      CREATE TABLE access (path TEXT PRIMARY KEY, mode INTEGER, uid INTEGER, gid INTEGER, plain_mode INTEGER, born REAL)
        WITHOUT ROWID`);
    const insert = database.prepare('INSERT OR IGNORE INTO access VALUES (?, ?, ?, ?, ?, ?)');
    await fill(
      (path, { mode, uid, gid, plainMode, born }) =>
        insert.run(toByteString(path), mode, uid, gid, plainMode ?? null, born).changes > 0,
    );
    database.exec('COMMIT');
    renameSync(draft, join(folder, name));
  } finally {
    database.close();
    rmSync(draft, { force: true });
  }
}

/** Removes the files of snapshots that have been pruned or replaced. */
export function dropAccess(folder: string, keptIds: () => string[]): void {
  // A snapshot is published before its file is made, so the files are listed first.
  const names = newestFirst(folder);
  const kept = new Set(keptIds().map(endingOf));
  for (const name of names) if (!kept.has(name.slice(name.indexOf('-')))) rmSync(join(folder, name), { force: true });
}

export class AccessReader {
  private scans: { seen: number; database: Database.Database; select: Database.Statement }[] | undefined;

  /** Without `snapshotId`, the newest scan that saw a path answers. */
  constructor(
    private readonly session: Pick<Session, 'catalogue' | 'log'>,
    readonly snapshotId?: string,
  ) {}

  at(path: Buffer): ScannedAccess | undefined {
    try {
      for (const { seen, select } of this.open()) {
        const row = select.get(toByteString(path)) as (ScannedAccess & { plain_mode: number | null }) | undefined;
        if (row === undefined) continue;
        const { mode, uid, gid, born } = row;
        return { mode, uid, gid, plainMode: row.plain_mode ?? undefined, born, seen };
      }
    } catch (error) {
      this.close();
      this.scans = [];
      this.session.log.warn(`what scans saw of folders cannot be read from the catalogue: ${describeError(error)}`);
    }
    return undefined;
  }

  close(): void {
    for (const { database } of this.scans ?? []) database.close();
    this.scans = undefined;
  }

  private open(): NonNullable<AccessReader['scans']> {
    const { snapshotId } = this;
    const { folder } = this.session.catalogue;
    if (this.scans) return this.scans;
    this.scans = [];
    if (folder === undefined) return this.scans;
    requireTrusted(folder);
    const names = newestFirst(folder).filter((name) => snapshotId === undefined || name.endsWith(endingOf(snapshotId)));
    for (const name of names.slice(0, MAX_SCANS)) {
      const database = new Database(join(folder, name));
      const select = database.prepare('SELECT * FROM access WHERE path = ?');
      this.scans.push({ seen: Number.parseInt(name, 10), database, select });
    }
    return this.scans;
  }
}
