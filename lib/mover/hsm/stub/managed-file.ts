import { type BigIntStats, chmodSync, closeSync, constants, fchmodSync, fstatSync, fsync, openSync } from 'node:fs';
import { promisify } from 'node:util';
import { errorCode, InputError } from '../../../base/errors.js';
import { endOfTurn } from '../../../base/parallel.js';
import { setTimes, tryLockByte, unlockByte } from '../../../base/posix/file-control.js';
import { descriptorPath, pin } from '../../../base/posix/pin.js';
import { listXattrs, removeXattr, setXattr } from '../../../base/posix/xattr.js';
import { skip } from '../outcome.js';
import { claimInode } from './claims.js';
import { endsInZeros, hasZeroTail } from './glance.js';
import { allocatedBytes, hasCopiedTime, hasSeal } from './likeness.js';
import {
  BORROWED,
  DamagedRecord,
  findMarkers,
  isOwnAttribute,
  isRoot,
  isSealed,
  markerName,
  OWNERS_RECORD,
  ownersStub,
  readRecord,
  realMode,
  recordName,
  type StubRecord,
} from './record.js';
import { syncShared } from './shared-sync.js';
import { refuseVendorFile } from './vendor.js';
import type { Marks } from './witnesses.js';

// Far past any content. fcntl locks reach every node of a cluster, so movers on other machines see this one.
const MOVER_BYTE = 2n ** 62n;
const syncFile = promisify(fsync);
const OPEN_FLAGS = constants.O_RDWR | constants.O_NOATIME | constants.O_NONBLOCK;

/** The mode and record of one inode. A mere pin will do, unless content or times are touched. */
export class ManagedFile {
  record: StubRecord | undefined;

  private readonly ref: number | string;
  private sharedDevice: bigint | undefined;

  constructor(
    readonly fd: number,
    kind: 'open' | 'pinned' = 'open',
  ) {
    this.ref = kind === 'open' ? fd : descriptorPath(fd);
  }

  stat(): BigIntStats {
    return fstatSync(this.fd, { bigint: true });
  }

  load(): this {
    this.record = listXattrs(this.ref).includes(recordName())
      ? this.borrowing(0o400, () => readRecord(this.ref))
      : undefined;
    return this;
  }

  marks(path: Buffer): Marks {
    const { ref, record } = this;
    const stat = this.stat();
    const look = (): boolean | undefined =>
      typeof ref === 'number' ? hasZeroTail(ref, Number(stat.size)) : endsInZeros(ref, stat);
    return { path, stat, record, markers: findMarkers(listXattrs(ref)), endsInZeros: look };
  }

  /** Replaces the record in one step. */
  save(record: StubRecord): StubRecord {
    try {
      this.borrowing(0o200, () => setXattr(this.ref, recordName(), Buffer.from(JSON.stringify(record))));
    } catch (error) {
      throw explainSaveError(error);
    }
    this.record = record;
    return record;
  }

  forget(): void {
    this.borrowing(0o200, () => removeXattr(this.ref, recordName()));
    this.record = undefined;
  }

  /** The record brought up to date with any chmod or chown of the stub. */
  withLiveOwner(record: StubRecord): StubRecord {
    const stat = this.stat();
    const [uid, gid, liveMode] = [Number(stat.uid), Number(stat.gid), Number(stat.mode)];
    const modeFrom = (saved: number): number => (record.unsealed ? liveMode & 0o7777 : realMode(saved, liveMode));
    if (uid === record.uid && gid === record.gid) return { ...record, mode: modeFrom(record.mode) };
    // chown takes privileges from an ordinary file, and must take them from a stub too.
    return { ...record, uid, gid, mode: modeFrom(record.mode & ~0o6000), capability: undefined };
  }

  /** Makes ordinary reads fail. The record must already hold the real mode. */
  seal(record: StubRecord): void {
    if (record.unsealed) this.save({ ...record, unsealed: undefined });
    this.mark(record);
    this.chmod(0);
  }

  mark(record: StubRecord): void {
    try {
      this.setMarker(markerName(record));
    } catch (error) {
      // Root can do without a marker on a file system that has only trusted.* attributes.
      if (errorCode(error) !== 'ENOTSUP') throw explainSaveError(error);
    }
  }

  chmod(mode: number): void {
    if (typeof this.ref === 'number') fchmodSync(this.ref, mode);
    else chmodSync(this.ref, mode);
  }

  /** Leaves one marker, or none. */
  setMarker(name: string | undefined): void {
    const present = findMarkers(listXattrs(this.ref)).map((marker) => marker.name);
    this.borrowing(0o200, () => {
      if (name !== undefined && !present.includes(name)) setXattr(this.ref, name, Buffer.alloc(0));
      for (const other of present) if (other !== name) removeXattr(this.ref, other);
    });
  }

  restoreTimes({ atime, mtime }: StubRecord): void {
    setTimes(this.fd, BigInt(atime), BigInt(mtime));
  }

  async sync(): Promise<void> {
    if (this.sharedDevice !== undefined) return syncShared(this.fd, this.sharedDevice);
    await endOfTurn();
    return syncFile(this.fd);
  }

  /** Worth it for a recall's four syncs. A migration has one, and sharing that made it slower. */
  shareSyncs(device: bigint): void {
    this.sharedDevice = device;
  }

  /** Without root, a sealed or read-only file shuts out its own owner, who takes `bits` for the length of one call. */
  borrowing<T>(bits: number, action: () => T): T {
    if (isRoot()) return action();
    const mode = fstatSync(this.fd).mode & 0o7777;
    if ((mode & bits) === bits) return action();
    this.chmod(isSealed(mode) ? BORROWED | bits : mode | bits);
    try {
      return action();
    } finally {
      this.chmod(isSealed(mode) ? 0 : mode);
    }
  }
}

/** Reads a file's record without opening the file, even if it is sealed against its owner. */
export function recordAt(path: Buffer): StubRecord | undefined {
  if (!listXattrs(path).includes(recordName())) return undefined;
  const fd = pin(path);
  try {
    return new ManagedFile(fd, 'pinned').load().record;
  } finally {
    closeSync(fd);
  }
}

function explainSaveError(error: unknown): unknown {
  const code = errorCode(error);
  if (code === 'ENOTSUP') return new InputError('its file system has no extended attributes, which stubs need.');
  if (code === 'EPERM' && isRoot()) {
    return new InputError('root could not set a trusted.* attribute on it. Grant CAP_SYS_ADMIN, or run as its owner.');
  }
  if (code !== 'ENOSPC' && code !== 'E2BIG') return error;
  return new InputError(
    "no space is left for the stub's record: the disk, or the file's room for attributes, is full.",
  );
}

export interface OpenOptions {
  signal?: AbortSignal;
  /** The descriptor is already open for reading and writing, and is to be used as it is. */
  isOpen?: boolean;
  /** Of the pinned file, if the caller has it. */
  stat?: BigIntStats;
  /** A damaged record counts as none. */
  isRepair?: boolean;
}

/** Runs `use` as the only mover at work on a pinned regular file. */
export async function withManagedFile<T>(
  pinned: number,
  { signal, isOpen, isRepair, stat = fstatSync(pinned, { bigint: true }) }: OpenOptions,
  use: (file: ManagedFile) => Promise<T>,
): Promise<T> {
  const release = await claimInode(stat, signal);
  let fd: number | undefined;
  try {
    const names = listXattrs(descriptorPath(pinned));
    await refuseVendorFile(pinned, stat.dev, names);
    refuseForeignStub(pinned, names);
    fd = isOpen ? pinned : reopen(pinned);
    if (!tryLockByte(fd, MOVER_BYTE)) throw skip('open', 'another program has it open and locked.');
    const file = new ManagedFile(fd);
    try {
      file.load();
    } catch (error) {
      if (!(isRepair && error instanceof DamagedRecord)) throw error;
    }
    return await use(file);
  } finally {
    if (isOpen) unlockByte(pinned, MOVER_BYTE);
    else if (fd !== undefined) closeSync(fd);
    release();
  }
}

function reopen(pinned: number): number {
  try {
    return new ManagedFile(pinned, 'pinned').borrowing(0o600, () => openSync(descriptorPath(pinned), OPEN_FLAGS));
  } catch (error) {
    if (['EAGAIN', 'ETXTBSY'].includes(errorCode(error) ?? '')) throw skip('open', 'another program has it open.');
    throw error;
  }
}

/** Such a file holds zeros where its content was, and only its maker can read the record that leads to the content. */
function refuseForeignStub(pinned: number, names: string[]): void {
  if (!names.some(isOwnAttribute)) return;
  const stat = fstatSync(pinned, { bigint: true });
  if (isRoot() ? !isOwnersStub(descriptorPath(pinned), names, stat) : !isRootsStub(names, stat)) return;
  const maker = isRoot() ? 'its owner' : 'root';
  throw new InputError(`it is marked as a stub made by ${maker}. Run the command as ${maker}.`);
}

function isOwnersStub(file: string, names: string[], stat: BigIntStats): boolean {
  const isMarked = names.includes(OWNERS_RECORD) && findMarkers(names).some(({ byRoot }) => !byRoot);
  if (!isMarked && ownersStub(file, names, stat) === undefined) return false;
  // An owner's marks cannot keep root from a stub that root made.
  return (readRecord(file)?.phase ?? 'premigrated') === 'premigrated';
}

/** An owner's copy of a watched stub has root's marker and all the content, and is examined like any other file. */
function isRootsStub(names: string[], stat: BigIntStats): boolean {
  const mayBeWholeCopy = !hasSeal(stat) && hasCopiedTime(stat) && allocatedBytes(stat) >= stat.size;
  return !mayBeWholeCopy && findMarkers(names).some(({ byRoot }) => byRoot);
}
