import { lstatSync } from 'node:fs';
import Database from 'libsql';
import { InputError } from '../../../base/errors.js';
import { listXattrs } from '../../../base/posix/xattr.js';
import { nameToText } from '../../../base/text/names.js';
import { type ByteString, isWithin, toBuffer, toByteString } from '../bytes.js';
import { pathOfKey, RESERVED } from '../config/naming.js';
import { reasonOf } from '../outcome.js';
import { Catalog, type Entry, locationOfKey, prefixBelow } from '../remote/catalog.js';
import type { Endpoint } from '../remote/endpoint.js';
import { attributesOwner } from '../remote/objects.js';
import { stubUuid } from '../scan-state.js';
import type { Session } from '../session.js';
import { recordAt } from '../stub/managed-file.js';
import { findMarkers, stateOf } from '../stub/record.js';
import { TEMPORARY_NAME } from '../targets/fs-files.js';
import { walk } from '../walk.js';
import { recordedSources } from './delete-remote.js';

export interface Finding {
  target: string;
  key: ByteString;
  location?: ByteString;
  size: number;
  /**
   * Absent in a plain listing.
   * - ok: a local file refers to the object, or it describes a folder or link that exists.
   * - orphan: nothing below the scanned paths does.
   * - missing: a local file refers to it, and it is gone or has the wrong size.
   */
  status?: 'ok' | 'orphan' | 'missing';
  path?: Buffer;
}

async function* listOf(endpoint: Endpoint, prefix: ByteString): AsyncGenerator<Finding> {
  try {
    for await (const { key, size } of (await endpoint.target()).list(prefix)) {
      const path = pathOfKey(endpoint.config, endpoint.toStoreSide(key));
      yield { target: endpoint.name, key, size, location: locationOfKey(endpoint, key, path) };
    }
  } catch (error) {
    throw new Error(endpoint.explain(error));
  }
}

export async function* listObjects({ endpoints }: Session): AsyncGenerator<Finding> {
  for (const endpoint of endpoints) yield* listOf(endpoint, endpoint.retrieveRoot);
}

/** Compares the files below `roots` with the targets' objects. Changes nothing. */
export async function* reconcile(session: Session, roots: Buffer[]): AsyncGenerator<Finding> {
  const references = new References();
  try {
    for (const root of roots) collect(session, root, references);
    for (const endpoint of session.endpoints) {
      yield* reconcileTarget(endpoint, roots, references);
      yield* findMissing(endpoint, references);
    }
  } finally {
    references.close();
  }
}

function collect(session: Session, root: Buffer, references: References): void {
  // What could not be read may hold stubs, whose objects would then pass for orphans.
  const refuse = (path: Buffer, error: unknown): never => {
    throw new InputError(
      `${nameToText(path)}: ${reasonOf(error).replace(`${nameToText(path)}: `, '')} No object can be called an orphan until this is read.`,
    );
  };
  for (const path of walk(root, refuse)) {
    try {
      const stat = lstatSync(path, { bigint: true, throwIfNoEntry: false });
      const record = stat?.isFile() ? recordAt(path) : undefined;
      if (!stat || !record || stateOf(record, stat) === 'resident') continue;
      const sources = recordedSources(session, record.copies);
      for (const { endpoint, key, copy } of sources) {
        references.add({ target: endpoint.name, key, location: copy.location, size: record.size, path });
      }
      if (sources.length === 0 && session.endpoints.length === session.config.targets.length) {
        session.log.warn(`${nameToText(path)}: none of its copies is on a target of this configuration.`);
      }
    } catch (error) {
      refuse(path, error);
    }
  }
}

async function* reconcileTarget(endpoint: Endpoint, roots: Buffer[], references: References): AsyncGenerator<Finding> {
  const catalog = new Catalog(endpoint, () => {});
  const isInScope = (path: Buffer): boolean => roots.some((root) => isWithin(toByteString(path), toByteString(root)));
  const below = (await Promise.all(roots.map((root) => prefixBelow(endpoint, root)))).filter(
    (prefix) => prefix !== undefined,
  );
  const all = below.length === 0 ? [] : [...new Set([...below, endpoint.storeRoot + RESERVED])];
  for (const prefix of all.filter((one) => !all.some((other) => other !== one && one.startsWith(other)))) {
    for await (const object of listOf(endpoint, endpoint.toRetrieveSide(prefix))) {
      if (attributesOwner(endpoint.retrieveRoot, object.key) !== undefined) continue;
      const user = references.markSeen(object);
      if (user?.isSameSize) yield { ...object, status: 'ok', path: user.path };
      if (user) continue;
      const entry = await catalog.entry(object.key).catch(() => undefined);
      if (entry?.path && !isInScope(entry.path)) continue;
      const isNeeded = entry !== undefined && isStillNeeded(entry);
      yield {
        ...object,
        location: entry?.location ?? object.location,
        status: isNeeded ? 'ok' : 'orphan',
        path: entry?.path,
      };
    }
  }
}

/** Also true for a stub that the walk did not count: another user's, one made since, or one on another mount. */
function isStillNeeded({ path, kind, uuid, key }: Entry): boolean {
  try {
    if (path === undefined || TEMPORARY_NAME.test(key)) return false;
    const markers = findMarkers(listXattrs(path));
    return (
      kind !== 'file' ||
      (uuid !== undefined && (stubUuid(path) === uuid || markers.some((marker) => marker.uuid === uuid)))
    );
  } catch {
    // The path leads nowhere now.
    return false;
  }
}

/** A file that was moved has its object outside the listed prefixes, so each is asked for by name. */
async function* findMissing(endpoint: Endpoint, references: References): AsyncGenerator<Finding> {
  for (const reference of references.unseen(endpoint.name)) {
    const info = await (await endpoint.target()).head(reference.key).catch((error) => {
      throw new Error(endpoint.explain(error));
    });
    yield { ...reference, status: info?.size === reference.size ? 'ok' : 'missing' };
  }
}

interface Row {
  key: string;
  location: string;
  size: number;
  path: string;
}

/** Which objects the local files refer to. It is a temporary database on disk, as there may be many millions. */
class References {
  private readonly database = new Database('');
  private readonly insert: Database.Statement;
  private readonly see: Database.Statement;

  constructor() {
    this.database.exec(`
      PRAGMA journal_mode = OFF;
      CREATE TABLE refs (target TEXT, key TEXT, location TEXT, size INTEGER, path TEXT, seen INTEGER DEFAULT 0);
      CREATE INDEX by_key ON refs (target, key);
      BEGIN`);
    this.insert = this.database.prepare('INSERT INTO refs (target, key, location, size, path) VALUES (?, ?, ?, ?, ?)');
    this.see = this.database.prepare(
      'UPDATE refs SET seen = (size = ?) WHERE target = ? AND key = ? RETURNING path, size',
    );
  }

  add({ target, key, location = '', size, path }: Finding): void {
    this.insert.run(target, key, location, size, toByteString(path ?? ''));
  }

  /** Gives a file that refers to the object, if any does. */
  markSeen({ target, key, size }: Finding): { path: Buffer; isSameSize: boolean } | undefined {
    const rows = this.see.all(size, target, key) as Row[];
    const row = rows.find((found) => found.size === size) ?? rows[0];
    return row && { path: toBuffer(row.path), isSameSize: row.size === size };
  }

  *unseen(target: string): Generator<Finding> {
    const rows = this.database
      .prepare('SELECT key, location, size, path FROM refs WHERE target = ? AND seen = 0')
      .iterate(target);
    for (const { key, location, size, path } of rows as Iterable<Row>)
      yield { target, key, location, size, path: toBuffer(path) };
  }

  close(): void {
    this.database.close();
  }
}
