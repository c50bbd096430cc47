import type { BigIntStats } from 'node:fs';
import { InputError } from '../../../base/errors.js';
import { type FileRef, getXattr } from '../../../base/posix/xattr.js';
import type { ByteString } from '../bytes.js';

export type FileState = 'resident' | 'premigrated' | 'migrated';

/**
 * The phases in the order that a migration passes them. A recall passes them backwards.
 * - premigrated: the content is whole and the mode is real.
 * - switching: the content is whole, and the file may be sealed.
 * - partial: any part of the content may be missing, and the file's own times cannot be trusted.
 * - migrated: only the first `kept` bytes are present.
 */
const PHASES = ['premigrated', 'switching', 'partial', 'migrated'] as const;
export type Phase = (typeof PHASES)[number];

export interface Copy {
  /** The StorageKey of the target that took it. */
  key: string;
  /** The value of RemoteLocationXAttr. */
  location: ByteString;
  /** The object's version tag when its content was last verified. */
  tag?: string;
  /** A digest of the owner, mode and other attributes that the target holds. */
  attributes?: string;
}

export interface StubRecord {
  version: 1;
  phase: Phase;
  uuid: string;
  sha512: string;
  size: number;
  /** Nanoseconds, in decimal. */
  mtime: string;
  atime: string;
  mode: number;
  uid: number;
  gid: number;
  /** The inode that the record was written for. On any other, this is a copy of a stub. */
  inode: string;
  /** Made from the remote copy, so the first stub may still exist somewhere. */
  rebuilt?: boolean;
  /** The content was found to differ from the copies, though its size and time say otherwise. */
  stale?: boolean;
  /** Recalled, and DeleteOnRecall has yet to be carried out. */
  deleting?: boolean;
  /** A watcher shows the stub's real mode, so whatever mode it has now is meant, 000 too. */
  unsealed?: boolean;
  /** When a mover last found the content whole, in milliseconds. It tells a fresh record from one that a tool put back. */
  wholeAt?: number;
  kept: number;
  keptSha512?: string;
  /** The 512-byte blocks that the stub was left with, by which a write is told from a touch without opening it. */
  blocks?: number;
  /** File capabilities in base64, which the kernel drops at any write. */
  capability?: string;
  copies: Copy[];
}

export const OWNERS_RECORD = 'user.ilm.stub';

export const isRoot = (): boolean => process.geteuid?.() === 0;

/** Anyone can write `user.*` attributes on their own files, so root never reads its record from there. */
export const recordName = (): string => (isRoot() ? 'trusted.ilm.stub' : OWNERS_RECORD);

export const isOwnAttribute = (name: string): boolean => /^(user|trusted)\.ilm\./.test(name);

export const inodeOf = (stat: BigIntStats): string => `${stat.ino}@${stat.birthtimeNs}`;

export const isOffline = (record: StubRecord): boolean => record.phase === 'partial' || record.phase === 'migrated';

export function readRecord(file: FileRef): StubRecord | undefined {
  const value = getXattr(file, recordName());
  return value && parseRecord(value);
}

export class DamagedRecord extends InputError {}

/** For root, the record that a file's owner keeps. Root shows such a record, and never acts on it. */
export function ownersRecord(file: FileRef, names: string[]): StubRecord | undefined {
  const value = isRoot() && names.includes(OWNERS_RECORD) ? getXattr(file, OWNERS_RECORD) : undefined;
  try {
    return value && parseRecord(value);
  } catch {
    // Its marker, if it has one, still tells what it is.
    return undefined;
  }
}

/** As `ownersRecord`, if the file is a stub that its owner made. */
export function ownersStub(file: FileRef, names: string[], stat: BigIntStats): StubRecord | undefined {
  const record = ownersRecord(file, names);
  if (!record || !isOffline(record)) return undefined;
  const isMarked = findMarkers(names).some(({ byRoot }) => !byRoot);
  return isMarked || record.inode === inodeOf(stat) || isSealed(Number(stat.mode)) ? record : undefined;
}

function parseRecord(value: Buffer): StubRecord {
  let record: StubRecord | undefined;
  try {
    record = JSON.parse(value.toString()) as StubRecord;
  } catch {
    // Reported below, with every other kind of damage.
  }
  if (record && record.version > 1) {
    throw new InputError(`its stub has format version ${record.version}, and this release reads 1. Upgrade gpfs-ilm.`);
  }
  if (record && isWellFormed(record)) return record;
  throw new DamagedRecord(
    `its ${recordName()} attribute is damaged. Repair it with ilm ngrecall --premigrate --overwrite.`,
  );
}

function isWellFormed(record: StubRecord): boolean {
  const { version, phase, size, kept, mode, uid, gid, mtime, atime, uuid, sha512, copies } = record;
  return (
    version === 1 &&
    PHASES.includes(phase) &&
    [size, kept, mode, uid, gid].every((number) => Number.isSafeInteger(number) && number >= 0) &&
    [mtime, atime].every((time) => /^-?\d+$/.test(time)) &&
    /^[\da-f-]{36}$/.test(uuid) &&
    /^[\da-f]{128}$/.test(sha512) &&
    Array.isArray(copies) &&
    copies.every((copy) => typeof copy?.location === 'string')
  );
}

/** A premigrated file that has been written to is resident again. */
export function stateOf(record: StubRecord | undefined, stat: BigIntStats): FileState {
  if (record === undefined) return 'resident';
  if (isOffline(record)) return 'migrated';
  if (record.stale) return 'resident';
  return Number(stat.size) === record.size && String(stat.mtimeNs) === record.mtime ? 'premigrated' : 'resident';
}

/** Added to the mode while an owner borrows access to a sealed stub, to tell that from a chmod by a person. */
export const BORROWED = 0o1000;

export const isSealed = (mode: number): boolean =>
  [0, BORROWED | 0o200, BORROWED | 0o400, BORROWED | 0o600].includes(mode & 0o7777);

/** The permission bits that a stub stands for, given those that it has now. */
export function realMode(saved: number, liveMode: number): number {
  if (isSealed(liveMode)) return saved;
  // `chmod 640` on a sealed stub means 640, while `chmod g+w` means one more bit.
  return liveMode & 0o400 ? liveMode & 0o7777 : saved | (liveMode & 0o7777);
}

/** What a stub tells those who cannot read its record. It is all in an attribute's name, as anyone may list names. */
export interface Marker {
  name: string;
  mode: number;
  uuid: string;
  byRoot: boolean;
}

export function markerName({ mode, uuid }: StubRecord): string {
  return `user.ilm.sealed.${isRoot() ? 'root' : 'owner'}.${mode.toString(8)}.${uuid}`;
}

export function findMarkers(names: string[]): Marker[] {
  return names.flatMap((name) => {
    const [, maker, mode, uuid] = /^user\.ilm\.sealed\.(root|owner)\.([0-7]{1,4})\.([\da-f-]{36})$/.exec(name) ?? [];
    return mode && uuid ? [{ name, mode: Number.parseInt(mode, 8), uuid, byRoot: maker === 'root' }] : [];
  });
}
