import type { ByteString } from '../hsm/bytes.js';
import type { Copy, StubRecord } from '../hsm/stub/record.js';

// Times of events are milliseconds since 1970. Merging takes the later of each, so pieces may be merged in any order
// and any number of times.

/** One object on one target. */
export interface KnownCopy extends Copy {
  /** When it was stored or, failing that, first heard of. */
  stored: number;
  /** When it last passed a check of any kind. */
  checked?: number;
  /** When its content last matched the SHA-512. */
  verified?: number;
  /** When it was found to be gone, or to have another size or tag. A later check that passes clears this. */
  missing?: number;
  /** When its content was found to differ. Only a later check of the content clears this. */
  corrupt?: number;
  deleted?: number;
}

/** One name of one inode, with one modification time. A rename ends it and begins another. */
export interface KnownFile
  extends Pick<StubRecord, 'mtime' | 'atime' | 'mode' | 'uid' | 'gid' | 'kept' | 'keptSha512' | 'capability'> {
  /** As `inodeOf` gives it. Empty for a file that is known only from an object that does not record it. */
  inode: string;
  path: ByteString;
  /** `migrated` whenever a part of the content may be missing from the file. */
  state: 'premigrated' | 'migrated';
  /** When it was first and last recorded. Scans that find nothing new do not write: see `lastSeen`. */
  since: number;
  seen: number;
  /** When a scan could not tell what became of it. */
  unseen?: number;
  /** When it was found to be deleted, renamed or rewritten. */
  gone?: number;
  /** Its POSIX ACL in base64, or empty if it has none. */
  acl?: string;
  /** Where its file system was mounted, which tells a deletion from a missing mount. */
  mount?: ByteString;
  /** The kernel's handle of the inode, by which root finds it wherever it is moved. */
  handle?: string;
  /** It only looks like a stub of this item, by signs that its owner could forge. That keeps objects, and no more. */
  isGuess?: boolean;
  /** An admin has stated that it was this site's, and is gone. */
  isWrittenOff?: boolean;
}

/** One version of one file's content, with its copies and every file that has referred to it. */
export interface Item {
  uuid: string;
  sha512: string;
  size: number;
  copies: KnownCopy[];
  files: KnownFile[];
}

/** What a stub's record and an item have in common. */
export type ContentIdentity = Pick<Item, 'uuid' | 'sha512' | 'size'>;

export interface Match {
  item: Item;
  file: KnownFile;
}

export const liveCopies = (item: Item): KnownCopy[] => item.copies.filter((copy) => copy.deleted === undefined);
/** Every file that may still need the item's objects. */
export const references = (item: Item): KnownFile[] => item.files.filter((file) => file.gone === undefined);
export const liveFiles = (item: Item): KnownFile[] => references(item).filter((file) => !file.isGuess);
/** A guess has the owner and time of a file that anyone may have made, so it is evidence of nothing. */
export const attestedFiles = (item: Item): KnownFile[] => item.files.filter((file) => !file.isGuess);
export const inodeNumber = (inode: string): string => inode.split('@', 1)[0] ?? '';

export type ItemState = 'migrated' | 'premigrated' | 'orphan' | 'unknown';

/** An item is an orphan only if its files were seen, and are all known to be gone. */
export function stateOfItem(item: Item): ItemState {
  const found = references(item).filter((file) => file.unseen === undefined);
  // A recall records one name of a hard-linked file, so the latest entry speaks for the inode.
  const states = new Map(found.toSorted((a, b) => a.seen - b.seen).map(({ inode, state }) => [inode, state]));
  if (states.size > 0) return [...states.values()].includes('migrated') ? 'migrated' : 'premigrated';
  return references(item).length === 0 && !isHearsay(item) ? 'orphan' : 'unknown';
}

/** Whether only its objects tell of an item, which may then be another site's. */
export const isHearsay = ({ files }: Item): boolean => files.every((file) => file.inode === '' && !file.isWrittenOff);

/** Rounded down, as tar and older rsync do. */
export function wholeSeconds(nanoseconds: string | bigint): string {
  const text = String(nanoseconds);
  if (!text.startsWith('-')) return text.slice(0, -9) || '0';
  return String((BigInt(text) - 999_999_999n) / 1_000_000_000n);
}

/** The record that the file had when it was last seen. */
export function recordOf({ item, file }: Match): StubRecord {
  return {
    version: 1,
    phase: file.state,
    uuid: item.uuid,
    sha512: item.sha512,
    size: item.size,
    mtime: file.mtime,
    atime: file.atime,
    mode: file.mode,
    uid: file.uid,
    gid: file.gid,
    inode: file.inode,
    kept: file.kept,
    keptSha512: file.keptSha512,
    capability: file.capability,
    copies: liveCopies(item).map(({ key, location, tag, attributes }) => ({ key, location, tag, attributes })),
  };
}

export function mergeItems(pieces: Item[]): Item {
  const [first] = pieces;
  if (first === undefined) throw new Error('There is nothing to merge.');
  if (pieces.length === 1) return first;
  const copies = new Map<string, KnownCopy>();
  const files = new Map<string, KnownFile>();
  for (const piece of pieces) {
    for (const copy of piece.copies) {
      const name = `${copy.key}\0${copy.location}`;
      copies.set(name, mergeCopies(copies.get(name) ?? copy, copy));
    }
    for (const file of piece.files) {
      const name = `${file.inode}\0${file.mtime}\0${file.path}`;
      files.set(name, mergeFiles(files.get(name) ?? file, file));
    }
  }
  return { ...first, copies: [...copies.values()], files: [...files.values()] };
}

function mergeCopies(a: KnownCopy, b: KnownCopy): KnownCopy {
  if (a === b) return a;
  const isNewer = (b.checked ?? 0) >= (a.checked ?? 0);
  const newer = isNewer ? b : a;
  const older = isNewer ? a : b;
  const verified = later(a.verified, b.verified);
  return {
    key: a.key,
    location: a.location,
    tag: newer.tag ?? older.tag,
    attributes: newer.attributes ?? older.attributes,
    stored: Math.min(a.stored, b.stored),
    checked: newer.checked,
    verified,
    missing: ifAfter(later(a.missing, b.missing), newer.checked),
    corrupt: ifAfter(later(a.corrupt, b.corrupt), verified),
    deleted: ifAfter(later(a.deleted, b.deleted), newer.checked),
  };
}

function mergeFiles(a: KnownFile, b: KnownFile): KnownFile {
  if (a === b) return a;
  const newer = b.seen >= a.seen ? b : a;
  return {
    ...newer,
    since: Math.min(a.since, b.since),
    isWrittenOff: a.seen === b.seen ? a.isWrittenOff || b.isWrittenOff : newer.isWrittenOff,
    unseen: ifAfter(later(a.unseen, b.unseen), newer.seen),
    gone: ifAfter(later(a.gone, b.gone), newer.seen),
  };
}

function later(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && b > a) ? b : a;
}

function ifAfter(time: number | undefined, other: number | undefined): number | undefined {
  return time !== undefined && time > (other ?? 0) ? time : undefined;
}

let lastMicroseconds = 0;

/** The time of an event. No two in one process are equal, so their order survives merging. */
export function eventTime(): number {
  lastMicroseconds = Math.max(lastMicroseconds + 1, Date.now() * 1000);
  return lastMicroseconds / 1000;
}

/** `time`, or just after the file's last event if another machine's clock has put that later. */
export function timeAfter(file: KnownFile | undefined, time: number): number {
  return Math.max(time, Math.max(file?.seen ?? 0, file?.unseen ?? 0, file?.gone ?? 0) + 0.001);
}
