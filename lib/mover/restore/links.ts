import type Database from 'libsql';
import { openScratchDatabase } from '../../base/scratch-database.js';
import { toBuffer, toByteString } from '../hsm/bytes.js';
import type { FileState } from '../hsm/stub/record.js';
import type { Row } from './rows.js';

export interface FirstName {
  path: Buffer;
  ino: bigint;
  state?: FileState;
}

/** Equal for the names of one file. */
export const fileKeyOf = ({ path, names }: Row): string => toByteString(names[0] ?? path);

/** Where each file with several names has been restored. It is a temporary database on disk. */
export class FirstNames {
  private readonly database = openScratchDatabase();
  private readonly insert: Database.Statement;
  private readonly select: Database.Statement;

  constructor() {
    this.database.exec(`
      CREATE TEMP TABLE firsts (file TEXT PRIMARY KEY, path TEXT, ino TEXT, state TEXT) WITHOUT ROWID;
      BEGIN`);
    this.insert = this.database.prepare('INSERT OR IGNORE INTO firsts VALUES (?, ?, ?, ?)');
    this.select = this.database.prepare('SELECT path, ino, state FROM firsts WHERE file = ?');
  }

  add(row: Row, { path, ino, state = 'resident' }: FirstName): void {
    if (row.names.length > 0) this.insert.run(fileKeyOf(row), toByteString(path), String(ino), state);
  }

  of(row: Row): FirstName | undefined {
    if (row.names.length === 0) return undefined;
    const found = this.select.get(fileKeyOf(row)) as { path: string; ino: string; state: FileState } | undefined;
    return found && { path: toBuffer(found.path), ino: BigInt(found.ino), state: found.state };
  }

  close(): void {
    this.database.close();
  }
}
