import { lstatSync } from 'node:fs';
import { mapParallel } from '../../../base/parallel.js';
import { type ByteString, isWithin, toByteString } from '../bytes.js';
import { pathOfKey, RESERVED } from '../config/naming.js';
import type { Finding } from '../reconcile/finding.js';
import { LocalFiles } from '../reconcile/local-files.js';
import { type Reference, References } from '../reconcile/references.js';
import { judgeByNames } from '../reconcile/unclaimed.js';
import { Catalog, type Entry, locationOfKey, prefixBelow } from '../remote/catalog.js';
import type { Endpoint } from '../remote/endpoint.js';
import { attributesOwner, describe, hashObject } from '../remote/objects.js';
import type { Session } from '../session.js';

export interface Scope {
  /** The folders that were asked about. */
  roots: Buffer[];
  /** The trees that the targets serve. They are read before an object is called an orphan, as stubs get moved. */
  served: Buffer[];
  /** Hears of each thing that could not be read. */
  onDoubt(message: string): void;
}

const LOOKUPS = 16;
const BATCH = 256;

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

/** Compares local files with the targets' objects. Changes nothing. */
export async function* reconcile(
  session: Session,
  roots: Buffer[],
  { served = [], onDoubt = session.log.warn }: Partial<Omit<Scope, 'roots'>> = {},
): AsyncGenerator<Finding> {
  const references = new References();
  try {
    yield* new Comparison(session, { roots, served, onDoubt }, references).run();
  } finally {
    references.close();
  }
}

class Comparison {
  private readonly files: LocalFiles;
  private hasReadAll = false;

  constructor(
    private readonly session: Session,
    private readonly scope: Scope,
    private readonly references: References,
  ) {
    this.files = new LocalFiles(session, references, scope.onDoubt);
  }

  async *run(): AsyncGenerator<Finding> {
    for (const root of this.scope.roots) if (!this.isRemoved(root)) this.files.read(root);
    for (const endpoint of this.session.endpoints) {
      const catalog = new Catalog(endpoint, () => {});
      yield* sideBySide(this.objectsOn(endpoint), (object) => this.judgeObject(catalog, object));
    }
    yield* sideBySide(this.references.unseen(), (reference) => this.judgeUnlisted(reference));
  }

  /** A folder that is gone from a served tree has been deleted or moved. A tree that is gone may not be mounted. */
  private isRemoved(root: Buffer): boolean {
    const isBelow = (tree: Buffer): boolean => !tree.equals(root) && isWithin(toByteString(root), toByteString(tree));
    return this.scope.served.some(isBelow) && lstatSync(root, { throwIfNoEntry: false }) === undefined;
  }

  private isInScope(path: Buffer): boolean {
    return this.scope.roots.some((root) => isWithin(toByteString(path), toByteString(root)));
  }

  private async *objectsOn(endpoint: Endpoint): AsyncGenerator<Finding> {
    const prefixes = await Promise.all(this.scope.roots.map((root) => prefixBelow(endpoint, root)));
    const below = prefixes.filter((prefix) => prefix !== undefined);
    const all = below.length === 0 ? [] : [...new Set([...below, endpoint.storeRoot + RESERVED])];
    for (const prefix of all.filter((one) => !all.some((other) => other !== one && one.startsWith(other)))) {
      for await (const object of listOf(endpoint, endpoint.toRetrieveSide(prefix)))
        if (attributesOwner(endpoint.retrieveRoot, object.key) === undefined) yield object;
    }
  }

  private async judgeObject(catalog: Catalog, object: Finding): Promise<Finding[]> {
    const users = this.references.takeObject(object.target, object.key);
    if (users.length > 0) return this.judgeCopy(catalog.endpoint, users);
    let entry: Entry | undefined;
    try {
      entry = await catalog.entry(object.key);
      if (entry?.cold && (entry.path === undefined || this.isInScope(entry.path))) throw entry.cold;
    } catch (error) {
      return [{ ...object, status: 'unknown', reason: catalog.endpoint.explain(error) }];
    }
    if (entry === undefined || (entry.path && !this.isInScope(entry.path))) return [];
    return [
      { ...object, location: entry.location ?? object.location, path: entry.path, ...this.judgeUnclaimed(entry) },
    ];
  }

  private judgeUnclaimed(entry: Entry): Partial<Finding> {
    const { endpoint, key, kind, uuid } = entry;
    const findUser = (): Partial<Finding> | undefined => {
      const sharers = kind === 'file' && uuid ? this.references.takeContent(endpoint.name, uuid) : [];
      // A file that names another object on this target does not need this one.
      const user =
        this.references.takeObject(endpoint.name, key)[0] ??
        sharers.find(({ target, key: other }) => other === '' && ['', endpoint.name].includes(target));
      return user && { status: 'ok', path: user.path, condition: user.condition };
    };
    const known = findUser() ?? judgeByNames(this.session, entry);
    if (known) return known;
    this.readServedTrees();
    const { doubt } = this.files;
    return findUser() ?? (doubt === undefined ? { status: 'orphan' } : { status: 'unknown', reason: doubt });
  }

  private readServedTrees(): void {
    if (this.hasReadAll) return;
    this.hasReadAll = true;
    for (const tree of this.scope.served) if (!this.isInScope(tree)) this.files.read(tree, this.scope.roots);
  }

  /** A file that was moved has its object outside the listed prefixes, so each is asked for by name. */
  private async judgeUnlisted(reference: Reference): Promise<Finding[]> {
    const { target, key, size, path, condition } = reference;
    const endpoint = this.session.endpoints.find(({ name }) => name === target);
    if (endpoint && key !== '') return this.judgeCopy(endpoint, [reference]);
    if (!endpoint && !condition) return [];
    const reason = endpoint
      ? 'the configuration demands more copies than it has. Run ilm scrub --repair.'
      : 'no object is known to be its own.';
    return [{ target, key, size, path, condition, status: endpoint ? 'missing' : 'unknown', reason }];
  }

  /** One finding for a sound object, and one more for each file that has a fault of its own or is hit by the object's. */
  private async judgeCopy(endpoint: Endpoint, users: Reference[]): Promise<Finding[]> {
    const findings = await mapParallel(users, 1, async (user): Promise<Finding> => {
      const { target, key, location, size, path, condition } = user;
      const fault = await faultOf(endpoint, user).catch((error) => {
        throw new Error(endpoint.explain(error));
      });
      return { target, key, location, size, path, condition, status: 'ok', ...fault };
    });
    const faulty = findings.filter(({ status, condition }) => status !== 'ok' || condition);
    return faulty.length > 0 ? faulty : findings.slice(0, 1);
  }
}

/** An object is read only if it has been written since it was verified. */
async function faultOf(endpoint: Endpoint, user: Reference): Promise<Partial<Finding> | undefined> {
  const target = await endpoint.target();
  const info = await target.head(user.key);
  if (info === undefined) return { status: 'missing' };
  if (info.size !== user.size) return { status: 'missing', reason: `the object has ${info.size} bytes.` };
  const corrupt = { status: 'corrupt', reason: 'the object holds other content. Run ilm scrub --repair.' } as const;
  if ((describe(info)?.sha512 ?? user.sha512) !== user.sha512) return corrupt;
  if (user.tag === undefined || user.tag === info.tag) return undefined;
  if (info.isCold) return { status: 'unknown', reason: 'the object has been rewritten, and is in cold storage.' };
  return (await hashObject(target, user.key, info.size)) === user.sha512 ? undefined : corrupt;
}

async function* sideBySide<T>(
  items: AsyncIterable<T> | Iterable<T>,
  judge: (item: T) => Promise<Finding[]>,
): AsyncGenerator<Finding> {
  const batch: T[] = [];
  for await (const item of items)
    if (batch.push(item) === BATCH) yield* (await mapParallel(batch.splice(0), LOOKUPS, judge)).flat();
  yield* (await mapParallel(batch, LOOKUPS, judge)).flat();
}
