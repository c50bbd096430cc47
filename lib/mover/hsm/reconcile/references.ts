import type Database from 'libsql';
import { openScratchDatabase } from '../../../base/scratch-database.js';
import { type ByteString, toBuffer, toByteString } from '../bytes.js';
import type { Condition } from '../scan-state.js';

/** A file's need of one object. Without a target, only the UUID is known. Without a key, the copy was never made. */
export interface Reference {
  target: string;
  key: ByteString;
  location?: ByteString;
  size: number;
  path: Buffer;
  uuid?: string;
  sha512?: string;
  tag?: string;
  condition?: Condition;
  /** The file lies outside the folders that were asked about. */
  isOutside?: boolean;
}

interface Row {
  rowid: number;
  path: ByteString;
  rest: string;
}

const parse = ({ path, rest }: Row): Reference => ({ ...JSON.parse(rest), path: toBuffer(path) });
const PAGE = 1000;

/** Which objects the local files refer to. It is a temporary database on disk, as there may be many millions. */
export class References {
  private readonly database = openScratchDatabase();
  private readonly insert: Database.Statement;
  private readonly takeByKey: Database.Statement;
  private readonly takeByUuid: Database.Statement;
  private readonly page: Database.Statement;

  constructor() {
    const { database } = this;
    database.exec(`
      CREATE TEMP TABLE refs (target TEXT, key TEXT, uuid TEXT, path TEXT, rest TEXT, seen INTEGER);
      CREATE INDEX by_key ON refs (target, key);
      CREATE INDEX by_uuid ON refs (uuid);
      BEGIN`);
    this.insert = database.prepare('INSERT INTO refs VALUES (?, ?, ?, ?, ?, ?)');
    this.takeByKey = database.prepare('UPDATE refs SET seen = 1 WHERE target = ? AND key = ? RETURNING path, rest');
    this.takeByUuid = database.prepare(
      "UPDATE refs SET seen = seen OR target = '' OR (target = ? AND key = '') WHERE uuid = ? RETURNING path, rest",
    );
    this.page = database.prepare(`SELECT rowid, path, rest FROM refs WHERE rowid > ? AND NOT seen LIMIT ${PAGE}`);
  }

  add({ path, ...rest }: Reference): void {
    const { target, key, uuid = '', isOutside } = rest;
    this.insert.run(target, key, uuid, toByteString(path), JSON.stringify(rest), Number(isOutside ?? false));
  }

  /** The files that name this object. They are not given by `unseen` afterwards. */
  takeObject(target: string, key: ByteString): Reference[] {
    return (this.takeByKey.all(target, key) as Row[]).map(parse);
  }

  /** The files that have this content, which an object on `target` holds. */
  takeContent(target: string, uuid: string): Reference[] {
    return (this.takeByUuid.all(target, uuid) as Row[]).map(parse);
  }

  *unseen(): Generator<Reference> {
    let rows = this.page.all(0) as Row[];
    while (rows.length > 0) {
      yield* rows.map(parse);
      rows = this.page.all(rows.at(-1)?.rowid) as Row[];
    }
  }

  close(): void {
    this.database.close();
  }
}
