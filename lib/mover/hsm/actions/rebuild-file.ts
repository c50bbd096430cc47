import { randomUUID } from 'node:crypto';
import {
  closeSync,
  constants,
  ftruncateSync,
  lchownSync,
  linkSync,
  lstatSync,
  openSync,
  readFileSync,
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
import { hashObject, readNote, uuidFrom } from '../remote/objects.js';
import { type BatchOptions, requireStubConsent, type Session, warnerFor } from '../session.js';
import { claim, claimInode } from '../stub/claims.js';
import { ManagedFile } from '../stub/managed-file.js';
import { inodeOf, type StubRecord } from '../stub/record.js';
import { corrupt, fromFirstGood, type Source, writingLocally } from './fetch.js';
import type { Defaults } from './rebuild-folders.js';

export interface RebuildOptions extends BatchOptions, StubSizes, Defaults {
  as: 'stub' | 'premigrated';
  /** Replaces a file that exists. */
  overwrite?: boolean;
  /** Takes each path as a folder too, and rebuilds everything below it. */
  recursive?: boolean;
}

export const alreadyExists = (): InputError =>
  new InputError(
    'it already exists. Add --overwrite to replace it, or leave out --stub and --premigrate to recall it.',
  );

/** Has `make` create something under a hidden name, and gives it the real name once it is complete. */
async function createAt<T>(
  path: Buffer,
  { overwrite, signal }: RebuildOptions,
  make: (temporary: Buffer) => Promise<T>,
): Promise<T> {
  const id = uuidFrom('rebuild', path);
  const release = await claim(`rebuild ${id}`, signal);
  return withPinned(parentOf(path), async (parent) => {
    const [temporary, final] = [inside(parent, `.ilm-${id}.tmp`), inside(parent, baseName(path))];
    rmSync(temporary, { force: true });
    try {
      const result = await make(temporary);
      (overwrite ? renameSync : linkSync)(temporary, final);
      return result;
    } catch (error) {
      throw errorCode(error) === 'EEXIST' ? alreadyExists() : error;
    } finally {
      rmSync(temporary, { force: true });
    }
  }).finally(release);
}

/** Makes a file from the copies of one version, which come in the order of their targets. */
export async function rebuildFile(
  session: Session,
  path: Buffer,
  copies: [Entry, ...Entry[]],
  options: RebuildOptions,
): Promise<Result> {
  const { size } = copies[0].info;
  const stubSize = options.as === 'stub' ? stubSizeFor(session.config, path, options) : -1;
  const kept = keepsEverything(stubSize, size) ? undefined : stubSize;
  if (kept !== undefined) await requireStubConsent(session, path);
  await createAt(path, options, async (temporary) => {
    const file = new ManagedFile(openSync(temporary, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o600));
    // Keeps a watcher from unsealing the stub before it is complete.
    const release = await claimInode(file.stat());
    try {
      ftruncateSync(file.fd, size);
      const content = await fill(session, path, file, copies, kept, options.signal);
      const attributes = copies[0].attributes ?? defaultAttributes(options);
      const mode = applyAttributes(file.fd, attributes, copies[0].endpoint.config, warnerFor(session, path));
      const stat = file.stat();
      const identity = { uid: Number(stat.uid), gid: Number(stat.gid), inode: inodeOf(stat), rebuilt: true };
      const { atime, mtime } = attributes;
      const phase = kept === undefined ? 'premigrated' : 'migrated';
      const record = file.save({
        version: 1,
        phase,
        size,
        mode,
        atime,
        mtime,
        kept: kept ?? 0,
        ...identity,
        ...content,
      });
      if (kept === undefined) file.chmod(mode);
      else {
        file.seal(record);
        // A watcher marks the new inode before it has its name.
        await requireStubConsent(session, currentPath(file.fd));
      }
      file.restoreTimes(record);
      await file.sync();
    } finally {
      closeSync(file.fd);
      release();
    }
  });
  return { status: 'done', state: kept === undefined ? 'premigrated' : 'migrated', bytes: size };
}

/** Fetches the whole content, or the first `kept` bytes. */
async function fill(
  session: Session,
  path: Buffer,
  { fd }: ManagedFile,
  entries: [Entry, ...Entry[]],
  kept: number | undefined,
  signal?: AbortSignal,
): Promise<Pick<StubRecord, 'uuid' | 'sha512' | 'keptSha512' | 'copies'>> {
  const sources = entries.flatMap(({ endpoint, key, location }): Source[] =>
    location === undefined ? [] : [{ endpoint, key, copy: { key: endpoint.config.storageKey, location } }],
  );
  if (sources.length === 0)
    throw new InputError('RemoteLocationXAttr gives no location that leads to its object. See ilm ngenea check.');
  const { size } = entries[0].info;
  const wanted = kept ?? size;
  let { sha512 } = entries[0];
  const read = async ({ endpoint, key }: Source): Promise<void> => {
    const target = await endpoint.target();
    // Drops whatever a failed copy left.
    for (const length of [0, size]) ftruncateSync(fd, length);
    const sink = writingLocally((bytes, offset) =>
      writeSparse(fd, bytes.subarray(0, Math.max(0, wanted - offset)), offset),
    );
    await target.get(key, wanted, sink, { signal });
    const found =
      kept === undefined
        ? await hashRange(fd, size, signal)
        : (sha512 ?? (await hashObject(target, key, size, signal)));
    if (sha512 !== undefined && found !== sha512) throw corrupt(key);
    sha512 = found;
  };
  // An empty stub of an object that records its hash needs no download, so it can be made from cold storage too.
  if (kept !== 0 || sha512 === undefined) {
    const { source, tag } = await fromFirstGood(sources, size, { signal, warn: warnerFor(session, path) }, read);
    if (kept === undefined) source.copy.tag = tag;
  }
  return {
    uuid: entries[0].uuid ?? randomUUID(),
    sha512: sha512 ?? '',
    keptSha512: kept ? await hashRange(fd, kept, signal) : undefined,
    copies: sources.map(({ copy }) => copy),
  };
}

function defaultAttributes({ defaultMode, defaultUid = -1, defaultGid = -1 }: Defaults): Attributes {
  // process.umask() can only read the mask by setting it.
  const umask = Number.parseInt(/^Umask:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'latin1'))?.[1] ?? '22', 8);
  const now = `${Date.now()}000000`;
  return {
    path: '',
    mode: defaultMode ?? 0o666 & ~umask,
    uid: defaultUid,
    gid: defaultGid,
    atime: now,
    mtime: now,
    xattrs: {},
  };
}

export async function symlinkTarget({ endpoint, key, info }: Entry, signal?: AbortSignal): Promise<Buffer> {
  const { apxsymln } = info.metadata;
  return apxsymln === undefined
    ? readNote(await endpoint.target(), key, info, signal)
    : toBuffer(percentDecode(apxsymln));
}

export async function rebuildSymlink(
  session: Session,
  path: Buffer,
  entry: Entry,
  options: RebuildOptions,
): Promise<Result> {
  const target = await symlinkTarget(entry, options.signal);
  const attributes = entry.attributes ?? defaultAttributes(options);
  await createAt(path, options, async (temporary) => {
    symlinkSync(target, temporary);
    applyOwner((uid, gid) => lchownSync(temporary, uid, gid), attributes, warnerFor(session, path));
    setTimes(temporary, BigInt(attributes.atime), BigInt(attributes.mtime));
  });
  return { status: 'done', state: 'resident', bytes: 0, isMetadata: true };
}

/** Gives the file at `existing`, which must still be inode `ino`, one more name. */
export async function rebuildLink(path: Buffer, existing: Buffer, ino: bigint, options: RebuildOptions): Promise<void> {
  await createAt(path, options, (temporary) =>
    withPinned(parentOf(existing), (parent) => {
      linkSync(inside(parent, baseName(existing)), temporary);
      if (lstatSync(temporary, { bigint: true }).ino !== ino)
        throw new Error('its other name was replaced during the rebuild.');
    }),
  );
}
