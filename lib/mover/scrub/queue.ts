import Database from 'libsql';
import { DiskSet } from '../catalogue/disk-set.js';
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
  private readonly met = new DiskSet();

  constructor() {
    // Kept in order as it grows, since one sort at the end would stall a worker's heartbeats.
    this.database.exec(`
      PRAGMA journal_mode = OFF;
      CREATE TABLE due (rank REAL, turn INTEGER, path TEXT, uuid TEXT, PRIMARY KEY (rank, turn)) WITHOUT ROWID;
      BEGIN`);
    this.insert = this.database.prepare('INSERT INTO due VALUES (?, ?, ?, ?)');
  }

  addFile(path: Buffer, uuid: string, rank: number): void {
    this.met.add(uuid);
    this.add(rank, path, '');
  }

  addFormer(path: Buffer, uuid: string, rank: number): void {
    this.add(rank, path, uuid);
  }

  hasFileOf(uuid: string): boolean {
    return this.met.has(uuid);
  }

  *inOrder(): Generator<Due> {
    const rows = this.database.prepare('SELECT path, uuid FROM due ORDER BY rank, turn').iterate();
    for (const { path, uuid } of rows as Iterable<{ path: string; uuid: string }>)
      yield { path: toBuffer(path), uuid: uuid || undefined };
  }

  close(): void {
    this.database.close();
    this.met.close();
  }

  private add(rank: number, path: Buffer, uuid: string): void {
    this.insert.run(rank, this.length++, toByteString(path), uuid);
    if (rank < 0) this.urgent++;
  }
}
