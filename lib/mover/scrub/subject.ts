// What a scrub checks: the content that a file refers to, or that a kept snapshot may.
import { lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { type ContentIdentity, type Item, type KnownCopy, liveCopies } from '../catalogue/item.js';
import type { CatalogueReader } from '../catalogue/reader.js';
import { summarize } from '../hsm/scan-state.js';
import { type Session, withLiveFile } from '../hsm/session.js';
import { claimInode } from '../hsm/stub/claims.js';
import { ManagedFile, recordAt } from '../hsm/stub/managed-file.js';
import { type Copy, isOffline, isRoot, type StubRecord } from '../hsm/stub/record.js';

export interface Subject extends ContentIdentity {
  path: Buffer;
  state: 'migrated' | 'premigrated' | 'former';
  copies: Copy[];
  /** Absent where only the catalogue tells of the copies. */
  record?: StubRecord;
  /** What the catalogue knows. */
  item?: Item;
}

/** Undefined for a path that refers to no object. Throws where that cannot be told. It opens nothing. */
export function subjectAt(catalogue: CatalogueReader, path: Buffer): Subject | undefined {
  const stat = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  if (!stat?.isFile()) return undefined;
  const own = recordAt(path);
  const summary = own && isOffline(own) ? undefined : summarize(path, Number(stat.mode), catalogue);
  const state = own && isOffline(own) ? 'migrated' : summary?.state;
  if (state === undefined) return undefined;
  // A stub whose record a tool has dropped needs its copies all the more.
  const record = summary ? summary.record : own;
  const item = catalogue.byUuid(record?.uuid ?? summary?.uuid ?? '');
  if (record && record.uuid === own?.uuid) {
    const { uuid, sha512, size, copies } = own;
    return { path, state, uuid, sha512, size, copies, record: own, item };
  }
  if (item) return { ...formerSubject(path, item), state };
  if (summary?.isOwners) throw new InputError('it is a stub that its owner made. Run the scrub as that user.');
  if (isRoot() && summary?.uuid === undefined)
    throw new InputError(
      'it looks like a plain copy of a stub, and nothing says of which. Recall the original and copy it again, or remove this file.',
    );
  throw new InputError(
    'it looks like a stub, and no record of its copies can be read. Scrub as root, or after `ilm catalogue --rebuild`.',
  );
}

export function formerSubject(path: Buffer, item: Item): Subject {
  const { uuid, sha512, size } = item;
  return { path, state: 'former', uuid, sha512, size, copies: liveCopies(item).map(plainCopy), item };
}

export const plainCopy = ({ key, location, tag, attributes }: Copy): Copy => ({ key, location, tag, attributes });

export const isSameCopy = (a: Copy, b: Copy): boolean => a.key === b.key && a.location === b.location;

export const knownCopy = ({ item }: Subject, copy: Copy): KnownCopy | undefined =>
  item?.copies.find((known) => isSameCopy(known, copy));

/**
 * Runs `use` as the only mover at work on the subject's file, which is not opened. Gives undefined if the path no longer
 * has that content. Keep it short: a recall of the file waits for it.
 */
export async function withSubjectFile<T>(
  { path, uuid, record: wanted }: Subject,
  signal: AbortSignal | undefined,
  use: (file: ManagedFile, record: StubRecord) => T | Promise<T>,
): Promise<T | undefined> {
  if (wanted === undefined || lstatSync(path, { throwIfNoEntry: false }) === undefined) return undefined;
  return withLiveFile(path, async (pinned) => {
    const file = new ManagedFile(pinned, 'pinned');
    const release = await claimInode(file.stat(), signal);
    try {
      const { record } = file.load();
      return record?.uuid === uuid ? await use(file, record) : undefined;
    } finally {
      release();
    }
  });
}

/** The catalogue must know the file before it hears of the copies, or they would look needed by nothing. */
export async function enterInCatalogue({ catalogue }: Session, subject: Subject, signal?: AbortSignal): Promise<void> {
  const { item, path, uuid } = subject;
  if (item?.files.some(({ gone }) => gone === undefined)) return;
  await withSubjectFile(subject, signal, (file, record) => {
    const stat = file.stat();
    const live = isOffline(record) ? file.withLiveOwner(record) : record;
    return catalogue.holding(uuid, signal, async () => catalogue.recordFile(path, live, stat));
  });
}
