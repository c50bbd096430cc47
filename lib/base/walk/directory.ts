// Opens and lists directories by descriptor. Every walker of a user's tree is built on these.
import { constants } from 'node:fs';
import { constants as os } from 'node:os';
import { errno, systemError } from '../posix/libc.js';
import { closeFd, openat, readEntries } from '../posix/statx.js';
import { nameToText } from '../text/names.js';

/** The values of `d_type`. A file system may give UNKNOWN for anything. */
export const ENTRY_TYPES = { UNKNOWN: 0, DIRECTORY: 4, FILE: 8, SYMLINK: 10 } as const;

const O_CLOEXEC = 0x80000;
const OPEN_FLAGS = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW | O_CLOEXEC;
const MAX_OPEN_BYTES = 4000;
const BATCH_BYTES = 1 << 16;

// The layout of `struct linux_dirent64`, which starts with the inode.
const RECORD_LENGTH = 16;
const TYPE = 18;
const NAME = 19;

/** From a string of bytes. */
export const cString = (bytes: string): Buffer => Buffer.from(`${bytes}\0`, 'latin1');

/** A string of bytes as a snapshot's `path` column has it. */
export function bytesAsText(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? nameToText(Buffer.from(bytes, 'latin1')) : bytes;
}

/** Opens a name, or a path of any length, given as a string of bytes. Returns a descriptor, or `-errno`. */
export function openDirectory(parent: number, path: string): number {
  let fd = parent;
  for (let rest = path; rest !== ''; ) {
    const cut = rest.length <= MAX_OPEN_BYTES ? rest.length : rest.lastIndexOf('/', MAX_OPEN_BYTES);
    const name = cString(rest.slice(0, cut));
    // Only the owner and root may leave the access time alone.
    let next = openat(fd, name, OPEN_FLAGS | constants.O_NOATIME);
    if (next < 0 && errno() === os.errno.EPERM) next = openat(fd, name, OPEN_FLAGS);
    if (next < 0) next = -errno();
    if (fd !== parent) closeFd(fd);
    if (next < 0) return next;
    fd = next;
    rest = rest.slice(cut + 1);
  }
  return fd;
}

/** A cursor over one batch of a directory's names at a time, so that a directory of millions costs no memory. */
export class Entries {
  /** The current entry's name. A NUL follows it in memory, so it can go to a system call as it is. */
  name: Buffer = Buffer.alloc(0);
  private at: number = 0;
  private following: number = 0;
  private length: number = 0;
  private readonly bytes: Buffer = Buffer.allocUnsafeSlow(BATCH_BYTES);
  private readonly copy: Buffer = Buffer.allocUnsafeSlow(BATCH_BYTES);
  /** Of `copy`, by length. Copying a name costs less than making a view of it where it lies. */
  private readonly views: Buffer[] = [];

  /** Fetches the next batch. Returns its bytes, 0 at the end, or `-errno`. */
  fetch(fd: number): number {
    const length = readEntries(fd, this.bytes);
    this.following = 0;
    this.length = Math.max(length, 0);
    return length < 0 ? -errno() : length;
  }

  /** Moves to the batch's next entry other than `.` and `..`. */
  next(): boolean {
    const { bytes, copy, views } = this;
    while (this.following < this.length) {
      this.at = this.following;
      this.following += bytes.readUInt16LE(this.at + RECORD_LENGTH);
      const start = this.at + NAME;
      const isDots = bytes[start] === 0x2e && bytes[bytes[start + 1] === 0x2e ? start + 2 : start + 1] === 0;
      if (isDots) continue;
      let length = 0;
      for (let byte = bytes[start]; byte; byte = bytes[start + length]) copy[length++] = byte;
      copy[length] = 0;
      views[length] ??= copy.subarray(0, length);
      this.name = views[length] as Buffer;
      return true;
    }
    return false;
  }

  get type(): number {
    return this.bytes[this.at + TYPE] as number;
  }

  /** Whether the listing gives this inode, as far as its low half tells. */
  hasInode(inode: number | bigint): boolean {
    return typeof inode === 'number' && inode >>> 0 === this.bytes.readUInt32LE(this.at);
  }

  /** It stays the same through a rename, but on some file systems it is not what `stat` gives. */
  get inode(): bigint {
    return this.bytes.readBigUInt64LE(this.at);
  }
}

export interface Entry {
  name: Buffer;
  /** One of ENTRY_TYPES, or another `d_type`. */
  type: number;
}

/** The entries of the directory `name` in `parent`. By default those of `parent` itself, which may be pinned. */
export function* entriesOf(parent: number, name: string = '.'): Generator<Entry> {
  const fd = openDirectory(parent, name);
  if (fd < 0) throw systemError('open', name, -fd);
  try {
    const entries = new Entries();
    for (let length = entries.fetch(fd); length !== 0; length = entries.fetch(fd)) {
      if (length < 0) throw systemError('readdir', name, -length);
      while (entries.next()) yield { name: Buffer.from(entries.name), type: entries.type };
    }
  } finally {
    closeFd(fd);
  }
}
