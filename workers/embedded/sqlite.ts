// Looks into the embedded server's database, while no server has it open.
import Database from 'libsql';
import { describeError, errorCode, InputError } from '../../lib/base/errors.js';

/** The statement that made each table, index and trigger, by its name. */
export type Schema = Map<string, string>;

export type Reading = { schema: Schema } | { damage: string };

/** Only SQLite's own verdict counts as damage. A full disk, a lock or a lack of rights throws. */
export function readDatabase(path: string): Reading {
  try {
    // For writing, since a server that was killed may have left a journal to roll back.
    const database = new Database(path);
    try {
      const [verdict] = database.prepare('PRAGMA quick_check(1)').raw().get() as [string];
      // Other complaints are about what tables hold, where the server's newer SQLite may know better.
      if (verdict.startsWith('*** in database')) return { damage: `it is corrupt (${verdict.split('\n')[1]})` };
      const rows = database.prepare("SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'").raw().all();
      return { schema: new Map((rows as string[][]).map(([name = '', sql = '']) => [name, sql.replace(/\s+/g, ' ')])) };
    } finally {
      database.close();
    }
  } catch (cause) {
    const code = errorCode(cause) ?? '';
    if (code === 'SQLITE_NOTADB') return { damage: 'it is not a database' };
    if (code.startsWith('SQLITE_CORRUPT')) return { damage: 'it is cut short or corrupt' };
    throw new InputError(
      `${path} cannot be read just now, and is left as it is (${describeError(cause)}). Check its owner, its mode and the free space.`,
      { cause },
    );
  }
}

/** The names of what `needed` has, and `found` lacks or has otherwise. */
export function shortfall(found: Schema, needed: Schema): string[] {
  return [...needed].filter(([name, sql]) => found.get(name) !== sql).map(([name]) => name);
}
