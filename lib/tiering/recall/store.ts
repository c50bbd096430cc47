// The desk's memory: every request of the last weeks, and the files that unfinished ones have left.
import { join } from 'node:path';
import Database from 'libsql';
import { InputError, naming } from '../../base/errors.js';
import { percentEncode } from '../../base/text/names.js';
import { type ByteString, percentDecode, toBuffer } from '../../mover/hsm/bytes.js';
import type { Trouble } from '../../mover/hsm/trouble.js';
import type { LoneTries } from '../waiting.js';
import type { Priority, RecallStatus } from './request.js';

export interface StoredRequest {
  id: string;
  requester: string;
  priority: Priority;
  /** Of its paths, to tell a repeat from another request under the same id. */
  digest: string;
  status: RecallStatus;
  /** Null once they have become items. */
  paths: ByteString[] | null;
  /** Nothing can be done for it before this time. */
  dueAt: number;
  /** Since when a target's trouble has kept it from any progress. */
  heldSince?: number;
}

/** In the order in which a turn takes them. A directory that is partly listed comes first, so none is listed twice. */
export const KINDS = { partlyListed: 0, file: 1, directory: 2, putOff: 3 } as const;

export interface Item {
  path: ByteString;
  kind: number;
  /** The path in the request that it came from. */
  origin: ByteString;
  isNamed: boolean;
  failures: number;
  waitingSince: number | null;
  /** What it waits for after its last try, if that is a target. */
  trouble?: Trouble;
  lone?: LoneTries;
  /** When the mover or the target suggested to try again. */
  retryAt?: number;
}

const FORMAT_VERSION = 1;
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS requests (id TEXT PRIMARY KEY, requester TEXT NOT NULL, priority TEXT NOT NULL,
    ended INTEGER, record TEXT NOT NULL);
  CREATE INDEX IF NOT EXISTS requests_ended ON requests (ended, requester);
  CREATE TABLE IF NOT EXISTS items (request TEXT NOT NULL, path TEXT NOT NULL, kind INTEGER NOT NULL,
    record TEXT NOT NULL, PRIMARY KEY (request, path));
  CREATE INDEX IF NOT EXISTS items_kind ON items (request, kind);
  PRAGMA user_version = ${FORMAT_VERSION};`;

const stores = new Map<string, RecallStore>();

const keyOf = (path: ByteString): string => percentEncode(toBuffer(path), '/');

/** One connection serves the process. It keeps SQLite's rollback journal, since WAL does not work on a shared file system. */
export function recallStore(data: string): RecallStore {
  const path = join(data, 'recalls.db');
  const store = stores.get(path) ?? naming(path, () => new RecallStore(path));
  stores.set(path, store);
  return store;
}

export class RecallStore {
  private readonly db: Database.Database;
  private readonly statements = new Map<string, Database.Statement>();

  constructor(private readonly path: string) {
    this.db = new Database(path);
    this.db.exec('PRAGMA busy_timeout = 10000');
    const [{ user_version: version = 0 } = {}] = this.all<{ user_version?: number }>('PRAGMA user_version');
    if (version > FORMAT_VERSION)
      throw new InputError(`${path} has format version ${version}, and this release reads 1. Upgrade gpfs-ilm.`);
    if (version === 0) this.transaction(() => this.db.exec(SCHEMA));
  }

  transaction<T>(action: () => T): T {
    return naming(this.path, () => {
      this.db.exec('BEGIN IMMEDIATE');
      try {
        const result = action();
        this.db.exec('COMMIT');
        return result;
      } finally {
        if (this.db.inTransaction) this.db.exec('ROLLBACK');
      }
    });
  }

  find(id: string): StoredRequest | undefined {
    const [row] = this.all<{ record: string }>('SELECT record FROM requests WHERE id = ?', id);
    return row && (JSON.parse(row.record) as StoredRequest);
  }

  save(request: StoredRequest, isEnded: boolean): void {
    const sql = `INSERT INTO requests VALUES (?, ?, ?, ?, ?)
      ON CONFLICT (id) DO UPDATE SET ended = excluded.ended, record = excluded.record`;
    const { id, requester, priority } = request;
    this.run(sql, id, requester, priority, isEnded ? Date.now() : null, JSON.stringify(request));
  }

  /** Oldest first. */
  unfinished(): Pick<StoredRequest, 'id' | 'requester' | 'priority'>[] {
    return this.all('SELECT id, requester, priority FROM requests WHERE ended IS NULL ORDER BY rowid');
  }

  /** How many requests each requester has unfinished, and the length of their ids. */
  backlog(): { requester: string; requests: number; idBytes: number }[] {
    return this.all(
      'SELECT requester, count(*) AS requests, sum(length(id)) AS idBytes FROM requests WHERE ended IS NULL GROUP BY requester',
    );
  }

  forgetEndedBefore(time: number): void {
    this.run('DELETE FROM requests WHERE ended < ?', time);
  }

  items(id: string, kind: number, limit: number): Item[] {
    const sql = 'SELECT path, record FROM items WHERE request = ? AND kind = ? LIMIT ?';
    return this.all<{ path: string; record: string }>(sql, id, kind, limit).map(({ path, record }) => ({
      ...(JSON.parse(record) as Item),
      path: percentDecode(path),
      kind,
    }));
  }

  putItem(id: string, { path, kind, ...rest }: Item): void {
    this.run('INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?)', id, keyOf(path), kind, JSON.stringify(rest));
  }

  removeItem(id: string, { path }: Item): void {
    this.run('DELETE FROM items WHERE request = ? AND path = ?', id, keyOf(path));
  }

  reviveItems(id: string): void {
    this.run('UPDATE items SET kind = ? WHERE request = ? AND kind = ?', KINDS.file, id, KINDS.putOff);
  }

  /** The kind of item that comes next, or undefined if none is left. */
  nextKind(id: string): number | undefined {
    return this.all<{ kind: number }>('SELECT kind FROM items WHERE request = ? ORDER BY kind LIMIT 1', id)[0]?.kind;
  }

  private statement(sql: string): Database.Statement {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }

  private all<Row>(sql: string, ...values: (string | number)[]): Row[] {
    return this.statement(sql).all(values) as Row[];
  }

  private run(sql: string, ...values: (string | number | null)[]): void {
    this.statement(sql).run(values);
  }
}
