// Which get job is fetching which object, so that a later try, on any machine, finds the job and keeps its place in line.
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Database from 'libsql';
import { describeError } from '../../../base/errors.js';
import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, percentDecode, toBuffer } from '../bytes.js';
import type { RecallPriority, Surroundings } from './target.js';

export interface KeptJob {
  id: string;
  priority: RecallPriority;
  /** When it began, in milliseconds. */
  since: number;
}

const KEPT_MS = 30 * 86_400_000;
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS objects (place TEXT NOT NULL, key TEXT NOT NULL, id TEXT NOT NULL, priority TEXT NOT NULL,
    since INTEGER NOT NULL, begun INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (place, key));
  CREATE INDEX IF NOT EXISTS objects_job ON objects (id);`;

const textOf = (key: ByteString): string => percentEncode(toBuffer(key), '/');

/** Losing this costs only a second job, so without a usable data directory it is kept in memory. */
export class KeptJobs {
  private db: Database.Database | undefined;
  private path: string | undefined;

  /** `place` names the appliance and the bucket. */
  constructor(
    private readonly place: string,
    private readonly surroundings: Surroundings,
  ) {
    this.path = surroundings.data === undefined ? undefined : join(surroundings.data, 'tape-jobs.db');
  }

  /** A job gives each blob once, so it is of no further use for an object that someone has begun to read. */
  find(keys: ByteString[]): (KeptJob | undefined)[] {
    return this.use((db) => {
      const statement = db.prepare('SELECT id, priority, since FROM objects WHERE place = ? AND key = ? AND NOT begun');
      return keys.map((key) => statement.all([this.place, textOf(key)])[0] as KeptJob | undefined);
    });
  }

  /** The objects that someone still wants of a job, each with whether its reading has begun. */
  objectsOf(job: string): Map<ByteString, boolean> {
    const rows = this.use((db) => db.prepare('SELECT key, begun FROM objects WHERE id = ?').all([job]));
    return new Map((rows as { key: string; begun: number }[]).map(({ key, begun }) => [percentDecode(key), begun > 0]));
  }

  add(keys: ByteString[], { id, priority, since }: KeptJob): void {
    this.each('INSERT OR REPLACE INTO objects VALUES (?, ?, ?, ?, ?, 0)', keys, id, priority, since);
  }

  begin(keys: ByteString[], job: string): void {
    this.each('UPDATE objects SET begun = 1 WHERE place = ? AND key = ? AND id = ?', keys, job);
  }

  remove(keys: ByteString[], job: string): void {
    this.each('DELETE FROM objects WHERE place = ? AND key = ? AND id = ?', keys, job);
  }

  close(): void {
    this.db?.close();
    this.db = undefined;
  }

  private each(sql: string, keys: ByteString[], ...values: (string | number)[]): void {
    if (keys.length === 0) return;
    this.use((db) => {
      const statement = db.prepare(sql);
      db.exec('BEGIN IMMEDIATE');
      for (const key of keys) statement.run([this.place, textOf(key), ...values]);
      db.exec('COMMIT');
    });
  }

  private use<T>(action: (db: Database.Database) => T): T {
    try {
      if (this.db === undefined) {
        if (this.path !== undefined) mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
        this.db = new Database(this.path ?? ':memory:');
        this.db.exec(`PRAGMA busy_timeout = 10000; ${SCHEMA}`);
        this.db.prepare('DELETE FROM objects WHERE since < ?').run([Date.now() - KEPT_MS]);
      }
      return action(this.db);
    } catch (error) {
      if (this.path === undefined) throw error;
      this.surroundings.warn(
        `${this.path} cannot be used, so a later recall will not find the tape jobs of this one: ${describeError(error)}`,
      );
      this.path = undefined;
      // Statements that are not yet collected would keep the lock past the closing.
      if (this.db?.inTransaction) this.db.exec('ROLLBACK');
      this.close();
      return this.use(action);
    }
  }
}
