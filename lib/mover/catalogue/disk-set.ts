import type Database from 'libsql';
import { openScratchDatabase } from '../../base/scratch-database.js';

/** A set of strings in a temporary database, as it may hold many millions. */
export class DiskSet {
  private readonly database = openScratchDatabase();
  private readonly insert: Database.Statement;
  private readonly select: Database.Statement;

  constructor() {
    this.database.exec('CREATE TEMP TABLE members (name TEXT PRIMARY KEY) WITHOUT ROWID; BEGIN');
    this.insert = this.database.prepare('INSERT OR IGNORE INTO members VALUES (?)');
    this.select = this.database.prepare('SELECT 1 FROM members WHERE name = ?');
  }

  /** Gives false if it was there already. */
  add(name: string): boolean {
    return this.insert.run(name).changes > 0;
  }

  has(name: string): boolean {
    return this.select.get(name) !== undefined;
  }

  *values(): Generator<string> {
    const rows = this.database.prepare('SELECT name FROM members').iterate();
    for (const { name } of rows as Iterable<{ name: string }>) yield name;
  }

  close(): void {
    this.database.close();
  }
}
