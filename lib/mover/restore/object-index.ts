import type Database from 'libsql';
import { mapParallel } from '../../base/parallel.js';
import { openScratchDatabase } from '../../base/scratch-database.js';
import type { ByteString } from '../hsm/bytes.js';
import { byUuidPrefix } from '../hsm/config/naming.js';
import { type Catalog, type Entry, prefixBelow } from '../hsm/remote/catalog.js';
import { TEMPORARY_NAME } from '../hsm/targets/fs-files.js';
import { Recent } from './recent.js';

const LOOKUPS = 16;
const COLD = 'cold';

const microsecondsOf = (nanoseconds: string): bigint => BigInt(nanoseconds) / 1000n;

/**
 * Finds a target's objects by their file's size and time, for files that the catalogue does not know. A listing gives the
 * sizes, and only objects of a size that is asked for are looked at. It is a temporary database on disk.
 */
export class ObjectIndex {
  private readonly database = openScratchDatabase();
  private readonly listed = new Map<ByteString, Promise<void>>();
  private readonly statements = new Map<string, Database.Statement>();
  private readonly found = new Recent<Promise<Entry[]>>();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly catalog: Catalog,
    private readonly signal?: AbortSignal,
  ) {
    this.database.exec(`
      CREATE TEMP TABLE objects (key TEXT PRIMARY KEY, size INTEGER, modify TEXT) WITHOUT ROWID;
      CREATE INDEX by_size ON objects (size, modify);
      BEGIN`);
  }

  /** Among the objects that came from below `folder`, or from anywhere. `modify` is in microseconds. Any time may be that of a cold entry. */
  find(size: number, modify: bigint, folder?: Buffer): Promise<Entry[]> {
    return this.found.get(`${size} ${modify} ${folder?.toString('latin1')}`, () => this.search(size, modify, folder));
  }

  private async search(size: number, modify: bigint, folder?: Buffer): Promise<Entry[]> {
    const { endpoint } = this.catalog;
    const below = folder && (await prefixBelow(endpoint, folder));
    const prefixes = folder
      ? [...(below === undefined ? [] : [below]), byUuidPrefix(endpoint.config)]
      : [endpoint.storeRoot];
    for (const prefix of prefixes) {
      this.listed.set(prefix, this.listed.get(prefix) ?? this.list(prefix));
      await this.listed.get(prefix);
    }
    const reading = this.turn.then(() => this.readTimes(size));
    this.turn = reading.catch(() => {});
    await reading;
    const times = [modify - 1n, modify, modify + 1n].map(String);
    const keys = this.keys('size = ? AND modify IN (?, ?, ?, ?)', size, ...times, COLD);
    return (await mapParallel(keys, LOOKUPS, (key) => this.catalog.entry(key))).filter((entry) => entry !== undefined);
  }

  close(): void {
    this.database.close();
  }

  private async list(prefix: ByteString): Promise<void> {
    const { endpoint } = this.catalog;
    const insert = this.database.prepare('INSERT OR IGNORE INTO objects (key, size) VALUES (?, ?)');
    for await (const { key, size } of (await endpoint.target()).list(endpoint.toRetrieveSide(prefix), this.signal))
      if (!TEMPORARY_NAME.test(key)) insert.run(key, size);
  }

  private async readTimes(size: number): Promise<void> {
    const unread = (): ByteString[] => this.keys('size = ? AND modify IS NULL LIMIT 1000', size);
    for (let keys = unread(); keys.length > 0; keys = unread()) {
      const update = this.database.prepare('UPDATE objects SET modify = ? WHERE key = ?');
      await mapParallel(keys, LOOKUPS, async (key) => {
        const entry = await this.catalog.entry(key);
        const mtime = entry?.kind === 'file' ? entry.attributes?.mtime : undefined;
        const unknown = entry?.kind === 'file' && entry.cold ? COLD : '';
        update.run(mtime === undefined ? unknown : String(microsecondsOf(mtime)), key);
      });
    }
  }

  private keys(condition: string, ...values: (number | string)[]): ByteString[] {
    const statement =
      this.statements.get(condition) ?? this.database.prepare(`SELECT key FROM objects WHERE ${condition}`);
    this.statements.set(condition, statement);
    return (statement.all(...values) as { key: string }[]).map(({ key }) => key);
  }
}
