import { randomUUID } from 'node:crypto';
import {
  type BigIntStats,
  closeSync,
  constants,
  ftruncateSync,
  lchownSync,
  linkSync,
  lstatSync,
  openSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { errorCode, InputError } from '../../../base/errors.js';
import { setTimes } from '../../../base/posix/file-control.js';
import { currentPath, inside, withPinned } from '../../../base/posix/pin.js';
import { baseName, parentOf, percentDecode, toBuffer } from '../bytes.js';
import { keepsEverything, type StubSizes, stubSizeFor } from '../config/naming.js';
import { hashRange } from '../content/digest.js';
import { writeSparse } from '../content/read.js';
import type { Result } from '../outcome.js';
import { type Attributes, applyAttributes, applyOwner } from '../remote/attributes.js';
import type { Entry } from '../remote/catalog.js';
import { describe, hashObject, readNote, uuidFrom } from '../remote/objects.js';
import { type BatchOptions, requireStubConsent, type Session, warnerFor } from '../session.js';
import { claim, claimInode } from '../stub/claims.js';
import { ManagedFile, recordAt } from '../stub/managed-file.js';
import { inodeOf, type StubRecord } from '../stub/record.js';
import { corrupt, fromFirstGood, type Source, writingLocally } from './fetch.js';
import type { Defaults } from './rebuild-access.js';

export interface CreateOptions extends BatchOptions, StubSizes {
  /** A `resident` file gets no record, and so does not refer to the objects. */
  as: 'stub' | 'premigrated' | 'resident';
  /** Replaces a file that exists. */
  overwrite?: boolean;
  /** The further names that the file is about to be given. */
  links?: Buffer[];
}

export interface RebuildOptions extends CreateOptions, Defaults {
  as: 'stub' | 'premigrated';
  /** Takes each path as a folder too, and rebuilds everything below it. */
  recursive?: boolean;
}

/** One content, and where it is. An object that another program stored has neither UUID nor hash. */
export interface Version {
  size: number;
  uuid?: string;
  sha512?: string;
  /** In the order of their targets. */
  sources: Source[];
}

type Fetched = Pick<StubRecord, 'uuid' | 'sha512' | 'keptSha512' | 'copies'>;

export const alreadyExists = (): InputError => new InputError('it already exists. Add --overwrite to replace it.');

export function versionOf(entries: [Entry, ...Entry[]]): Version {
  const { uuid, sha512, info } = entries[0];
  const sources = entries.flatMap(({ endpoint, key, location }): Source[] =>
    location === undefined ? [] : [{ endpoint, key, copy: { key: endpoint.config.storageKey, location } }],
  );
  if (sources.length === 0)
    throw new InputError('RemoteLocationXAttr gives no location that leads to its object. See ilm ngenea check.');
  // One copy may have been cut short.
  return { uuid, sha512, sources, size: entries.reduce((size, entry) => Math.max(size, entry.info.size), info.size) };
}

export const hiddenNameOf = (path: Buffer): string => `.ilm-${uuidFrom('rebuild', path)}.tmp`;

/** A run that was killed just after it gave a file its name has left the hidden one too. */
export async function dropHiddenName(path: Buffer, { ino, nlink }: BigIntStats): Promise<void> {
  if (nlink < 2n) return;
  await withPinned(parentOf(path), (parent) => {
    const hidden = inside(parent, hiddenNameOf(path));
    if (lstatSync(hidden, { bigint: true, throwIfNoEntry: false })?.ino === ino) rmSync(hidden, { force: true });
  });
}

/** Has `make` create something under a hidden name. Its `publish` gives it the real name, once it is complete. */
async function createAt(
  path: Buffer,
  { overwrite, signal }: CreateOptions,
  make: (temporary: Buffer, publish: () => void) => Promise<void> | void,
): Promise<void> {
  const id = uuidFrom('rebuild', path);
  const release = await claim(`rebuild ${id}`, signal);
  return withPinned(parentOf(path), async (parent) => {
    const temporary = inside(parent, hiddenNameOf(path));
    rmSync(temporary, { force: true });
    try {
      await make(temporary, () => (overwrite ? renameSync : linkSync)(temporary, inside(parent, baseName(path))));
    } catch (error) {
      throw errorCode(error) === 'EEXIST' ? alreadyExists() : error;
    } finally {
      rmSync(temporary, { force: true });
    }
  }).finally(release);
}

/** How many bytes the file would keep as a stub. Undefined if it gets all of its content. */
export function keptBytes({ config }: Session, path: Buffer, size: number, options: CreateOptions): number | undefined {
  const stubSize = options.as === 'stub' && size > 0 ? stubSizeFor(config, path, options) : -1;
  return keepsEverything(stubSize, size) ? undefined : stubSize;
}

/** Makes a file from the copies of one version. An empty one needs none, if it is to be resident. */
export async function rebuildFile(
  session: Session,
  path: Buffer,
  version: Version,
  attributes: Attributes,
  options: CreateOptions,
): Promise<Result> {
  const { size } = version;
  const { signal } = options;
  const kept = keptBytes(session, path, size, options);
  if (kept !== undefined) await requireStubConsent(session, path);
  const phase = kept === undefined ? 'premigrated' : 'migrated';
  await createAt(path, options, async (temporary, publish) => {
    const file = new ManagedFile(openSync(temporary, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o600));
    // Keeps a watcher from unsealing the stub before it is complete.
    const release = await claimInode(file.stat());
    try {
      ftruncateSync(file.fd, size);
      const isResident = options.as === 'resident';
      const content = isResident && size === 0 ? undefined : await fill(session, path, file, version, kept, signal);
      const mode = applyAttributes(file.fd, attributes, warnerFor(session, path));
      const { atime, mtime } = attributes;
      const stat = file.stat();
      const identity = { uid: Number(stat.uid), gid: Number(stat.gid), inode: inodeOf(stat), rebuilt: true };
      const record =
        content && !isResident
          ? file.save({ version: 1, phase, size, mode, atime, mtime, kept: kept ?? 0, ...identity, ...content })
          : undefined;
      if (record && kept !== undefined) {
        file.seal(record);
        // A watcher marks the new inode before it has its name.
        await requireStubConsent(session, currentPath(file.fd));
      } else file.chmod(mode);
      setTimes(file.fd, BigInt(atime), BigInt(mtime));
      await file.sync();
      if (record === undefined) return publish();
      await session.catalogue.holding(record.uuid, signal, async () => {
        if (kept !== undefined) await requireObject(version, signal);
        // If the run ends before the links are made, the next must still know these names for one file's.
        const names = (options.links ?? []).filter((name) => !name.equals(path) && !isTaken(name));
        if (names.length > 0) {
          session.catalogue.recordNames([path, ...names], record, file.stat(), file.fd);
          await session.catalogue.flush();
        }
        publish();
        session.catalogue.recordFile(path, record, file.stat());
      });
    } finally {
      closeSync(file.fd);
      release();
    }
  });
  return { status: 'done', state: options.as === 'resident' ? 'resident' : phase, bytes: size };
}

function isTaken(path: Buffer): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // Whatever is wrong above it is reported in its turn.
    return false;
  }
}

/** Throws unless a target has the version's object, cold or not. */
export async function requireObject({ sources, size, uuid }: Version, signal?: AbortSignal): Promise<void> {
  const faults: string[] = [];
  for (const { endpoint, key } of sources) {
    try {
      const info = await (await endpoint.target()).head(key, signal);
      if (info?.size === size && (describe(info)?.uuid ?? uuid) === uuid) return;
      faults.push(`target ${endpoint.name}: its object is ${info ? 'damaged' : 'missing'}.`);
    } catch (error) {
      faults.push(endpoint.explain(error));
    }
  }
  throw new Error(faults.join(' '));
}

/** Fetches the whole content, or the first `kept` bytes. */
async function fill(
  session: Session,
  path: Buffer,
  { fd }: ManagedFile,
  version: Version,
  kept: number | undefined,
  signal?: AbortSignal,
): Promise<Fetched> {
  const { size, sources } = version;
  const wanted = kept ?? size;
  let { sha512 } = version;
  const read = async ({ endpoint, key }: Source): Promise<void> => {
    const target = await endpoint.target();
    // Drops whatever a failed copy left.
    for (const length of [0, size]) ftruncateSync(fd, length);
    const sink = writingLocally((bytes, offset) =>
      writeSparse(fd, bytes.subarray(0, Math.max(0, wanted - offset)), offset),
    );
    await target.get(key, wanted, sink, { signal });
    // The bytes that a stub keeps are read without a recall, so they too must come from a verified object.
    const found = await (kept === undefined ? hashRange(fd, size, signal) : hashObject(target, key, size, signal));
    if (sha512 !== undefined && found !== sha512) throw corrupt(key);
    sha512 = found;
  };
  let copies = sources.map(({ copy }) => copy);
  // An empty stub of an object that records its hash needs no download, so it can be made from cold storage too.
  if (kept !== 0 || sha512 === undefined) {
    const { source, tag, failed } = await fromFirstGood(
      sources,
      size,
      { signal, warn: warnerFor(session, path) },
      read,
    );
    // A copy that failed must be read back before a migration relies on it.
    copies = [{ ...source.copy, tag }, ...copies.filter((copy) => copy !== source.copy)].map((copy) =>
      failed.includes(copy) ? { ...copy, tag: undefined } : copy,
    );
  }
  return {
    uuid: version.uuid ?? randomUUID(),
    sha512: sha512 ?? '',
    keptSha512: kept ? await hashRange(fd, kept, signal) : undefined,
    copies,
  };
}

export async function symlinkTarget({ endpoint, key, info }: Entry, signal?: AbortSignal): Promise<Buffer> {
  const { apxsymln } = info.metadata;
  return apxsymln === undefined ? readNote(endpoint, key, info, signal) : toBuffer(percentDecode(apxsymln));
}

export async function rebuildSymlink(
  session: Session,
  path: Buffer,
  target: Buffer,
  attributes: Attributes,
  options: CreateOptions,
): Promise<Result> {
  await createAt(path, options, (temporary, publish) => {
    symlinkSync(target, temporary);
    applyOwner((uid, gid) => lchownSync(temporary, uid, gid), attributes, warnerFor(session, path));
    setTimes(temporary, BigInt(attributes.atime), BigInt(attributes.mtime));
    publish();
  });
  return { status: 'done', state: 'resident', bytes: 0, isMetadata: true };
}

/** Gives the file at `existing`, which must still be inode `ino`, one more name. */
export async function rebuildLink(
  { catalogue }: Session,
  path: Buffer,
  { path: existing, ino }: { path: Buffer; ino: bigint },
  options: CreateOptions,
): Promise<void> {
  await createAt(path, options, (temporary, publish) =>
    withPinned(parentOf(existing), (parent) => {
      linkSync(inside(parent, baseName(existing)), temporary);
      if (lstatSync(temporary, { bigint: true }).ino !== ino)
        throw new Error('its other name was replaced during the rebuild.');
      publish();
    }),
  );
  const record = recordAt(path);
  if (record) catalogue.recordFile(path, record, lstatSync(path, { bigint: true }));
}
