import { existsSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { naming } from '../../base/errors.js';
import { CHURN_COUNTS, type ChurnRow, countsFrom } from './counts.js';

const COLUMNS = ['device', 'tld', 'log_dt', 'prior_log_dt', ...CHURN_COUNTS] as const;

// A unique index treats nulls as all different, and no real tld is empty.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS churn (
    device TEXT NOT NULL, tld TEXT, log_dt TEXT NOT NULL, prior_log_dt TEXT NOT NULL,
    ${CHURN_COUNTS.map((name) => `${name} INTEGER`).join(', ')}
  );
  CREATE UNIQUE INDEX IF NOT EXISTS churn_key ON churn (device, log_dt, prior_log_dt, coalesce(tld, ''));
  PRAGMA user_version = 1;`;

export function churnDbPath(data: string): string {
  return join(data, 'churn.db');
}

/** It keeps SQLite's rollback journal, since WAL does not work on a shared file system. */
function withDatabase<T>(data: string, use: (db: Database.Database) => T): T {
  return naming(churnDbPath(data), () => {
    const db = new Database(churnDbPath(data));
    try {
      db.exec('PRAGMA busy_timeout = 60000');
      return use(db);
    } finally {
      db.close();
    }
  });
}

export interface ChurnDay {
  day: string;
  rows: ChurnRow[];
}

/** Replaces the rows of these days, all or none. */
export function storeChurn(data: string, device: string, days: ChurnDay[]): void {
  withDatabase(data, (db) => {
    db.exec(`BEGIN IMMEDIATE; ${SCHEMA}`);
    try {
      const insert = db.prepare(`INSERT INTO churn VALUES (${COLUMNS.map(() => '?').join(', ')})`);
      for (const { day, rows } of days) {
        db.prepare('DELETE FROM churn WHERE device = ? AND log_dt = ?').run([device, day]);
        for (const row of rows) insert.run(COLUMNS.map((name) => storable(row[name])));
      }
      db.exec('COMMIT');
    } finally {
      if (db.inTransaction) db.exec('ROLLBACK');
    }
  });
}

/** A total beyond 64 bits, which takes several sparse files of exabytes, is stored rounded. */
function storable(value: string | bigint | null): string | bigint | number | null {
  return typeof value === 'bigint' && BigInt.asIntN(64, value) !== value ? Number(value) : value;
}

export interface ChurnFilter {
  device?: string;
  /** The first and last `log_dt`. */
  from?: string;
  to?: string;
  tld?: string;
}

/** Rows of a query on the table `churn`, with integers as `bigint`. None if there is no table yet. */
export function selectChurn<Row>(data: string, sql: string, values: (string | null)[]): Row[] {
  if (!existsSync(churnDbPath(data))) return [];
  return withDatabase(data, (db) => {
    // The file exists a moment before its table does.
    if (db.prepare("SELECT 1 FROM sqlite_master WHERE name = 'churn'").all().length === 0) return [];
    return db.prepare(sql).safeIntegers(true).all(values) as Row[];
  });
}

export function readChurn(data: string, filter: ChurnFilter = {}): ChurnRow[] {
  const { device, from = '', to = '9999-99-99', tld } = filter;
  const sql = `SELECT * FROM churn WHERE ${device === undefined ? '? IS NULL' : 'device = ?'} AND log_dt BETWEEN ? AND ?
    AND ${tld === undefined ? '? IS NULL' : 'tld = ?'} ORDER BY device, log_dt, tld`;
  return selectChurn<ChurnRow<bigint | number>>(data, sql, [device ?? null, from, to, tld ?? null]).map((row) => ({
    ...row,
    ...countsFrom((name) => (row[name] === null ? null : BigInt(row[name]))),
  }));
}

/** The day that the stored rows of `day` compare it with. */
export function storedPriorDay(data: string, device: string, day: string): string | undefined {
  const sql = 'SELECT prior_log_dt FROM churn WHERE device = ? AND log_dt = ? LIMIT 1';
  return selectChurn<{ prior_log_dt: string }>(data, sql, [device, day])[0]?.prior_log_dt;
}
