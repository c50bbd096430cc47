import type Database from 'libsql';
import { openScratchDatabase } from '../../base/scratch-database.js';
import { DiskSet } from '../catalogue/disk-set.js';
import { toBuffer, toByteString } from '../hsm/bytes.js';
import type { Subject } from './subject.js';

export interface Due {
  /** A file, or with `unnamed` the last name of a version that no path leads to. */
  path: Buffer;
  unnamed?: Pick<Subject, 'uuid' | 'state'>;
}

/** Ranks before every time: what this scrub did before it was resumed, then what is known to be at fault. */
export const ALREADY_CHECKED = -2;
export const SUSPECT = -1;

/** What a scrub has to check, oldest check first. It is a temporary database on disk, as there may be many millions. */
export class CheckQueue {
  length = 0;
  /** How many come before those that merely wait their turn. */
  urgent = 0;
  private readonly database = openScratchDatabase();
  private readonly insert: Database.Statement;
  private readonly met = new DiskSet();

  constructor() {
    // Kept in order as it grows, since one sort at the end would stall a worker's heartbeats.
    this.database.exec(`
      CREATE TEMP TABLE due (rank REAL, turn INTEGER, path TEXT, uuid TEXT, state TEXT, PRIMARY KEY (rank, turn)) WITHOUT ROWID;
      BEGIN`);
    this.insert = this.database.prepare('INSERT INTO due VALUES (?, ?, ?, ?, ?)');
  }

  addFile(path: Buffer, uuid: string, rank: number): void {
    this.met.add(uuid);
    this.add(rank, path, '', '');
  }

  addUnnamed(path: Buffer, uuid: string, state: Subject['state'], rank: number): void {
    this.add(rank, path, uuid, state);
  }

  hasFileOf(uuid: string): boolean {
    return this.met.has(uuid);
  }

  *inOrder(): Generator<Due> {
    const rows = this.database.prepare('SELECT path, uuid, state FROM due ORDER BY rank, turn').iterate();
    for (const { path, uuid, state } of rows as Iterable<{ path: string } & Pick<Subject, 'uuid' | 'state'>>)
      yield { path: toBuffer(path), unnamed: uuid ? { uuid, state } : undefined };
  }

  close(): void {
    this.database.close();
    this.met.close();
  }

  private add(rank: number, path: Buffer, uuid: string, state: string): void {
    this.insert.run(rank, this.length++, toByteString(path), uuid, state);
    if (rank < 0) this.urgent++;
  }
}
