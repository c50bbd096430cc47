import Database from 'libsql';
import { toBuffer, toByteString } from '../hsm/bytes.js';

export interface Due {
  /** A file, or with `uuid` the last name of a version that no file has. */
  path: Buffer;
  uuid?: string;
}

/** Ranks before every time: what this scrub did before it was resumed, then what is known to be at fault. */
export const ALREADY_CHECKED = -2;
export const SUSPECT = -1;

/** What a scrub has to check, oldest check first. It is a temporary database on disk, as there may be many millions. */
export class CheckQueue {
  length = 0;
  /** How many come before those that merely wait their turn. */
  urgent = 0;
  private readonly database = new Database('');
  private readonly insert: Database.Statement;
  private readonly meet: Database.Statement;
  private readonly findMet: Database.Statement;

  constructor() {
    this.database.exec(`
      PRAGMA journal_mode = OFF;
      CREATE TABLE due (rank REAL, path TEXT, uuid TEXT);
      CREATE TABLE met (uuid TEXT PRIMARY KEY) WITHOUT ROWID;
      BEGIN`);
    this.insert = this.database.prepare('INSERT INTO due VALUES (?, ?, ?)');
    this.meet = this.database.prepare('INSERT OR IGNORE INTO met VALUES (?)');
    this.findMet = this.database.prepare('SELECT uuid FROM met WHERE uuid = ?');
  }

  addFile(path: Buffer, uuid: string, rank: number): void {
    this.meet.run(uuid);
    this.add(rank, path, '');
  }

  addFormer(path: Buffer, uuid: string, rank: number): void {
    this.add(rank, path, uuid);
  }

  hasFileOf(uuid: string): boolean {
    return this.findMet.get(uuid) !== undefined;
  }

  *inOrder(): Generator<Due> {
    const rows = this.database.prepare('SELECT path, uuid FROM due ORDER BY rank, rowid').iterate();
    for (const { path, uuid } of rows as Iterable<{ path: string; uuid: string }>)
      yield { path: toBuffer(path), uuid: uuid || undefined };
  }

  close(): void {
    this.database.close();
  }

  private add(rank: number, path: Buffer, uuid: string): void {
    this.insert.run(rank, toByteString(path), uuid);
    this.length++;
    if (rank < 0) this.urgent++;
  }
}
