import { isUtf8 } from 'node:buffer';
import { readAt } from '../../../base/files.js';
import { type ByteString, toBuffer, toByteString, toText } from '../../hsm/bytes.js';
import type { Item, KnownCopy, KnownFile } from '../item.js';

// An item is one line of JSON.
// Names are stored as snapshots store them: as text, with the bytes beside it where that text is not exact.

type StoredFile = KnownFile & { path_bytes?: string };
type StoredCopy = KnownCopy & { location_bytes?: string };

const NOT_ASCII = /[\u0080-\uffff]/;
const NEWLINE = 10;

const exactBytes = (name: ByteString): string | undefined =>
  isUtf8(toBuffer(name)) ? undefined : toBuffer(name).toString('base64');

const restored = (text: string, bytes: string | undefined): ByteString =>
  toByteString(bytes === undefined ? text : Buffer.from(bytes, 'base64'));

export function encodeItem({ uuid, sha512, size, copies, files }: Item): string {
  const storedCopies = copies.map((copy): StoredCopy => {
    if (!NOT_ASCII.test(copy.location)) return copy;
    return { ...copy, location: toText(copy.location), location_bytes: exactBytes(copy.location) };
  });
  const storedFiles = files.map((file): StoredFile => {
    if (!NOT_ASCII.test(file.path)) return file;
    return { ...file, path: toText(file.path), path_bytes: exactBytes(file.path) };
  });
  return JSON.stringify({ uuid, sha512, size, copies: storedCopies, files: storedFiles });
}

/** Undefined for a line that is damaged. */
export function decodeItem(line: string): Item | undefined {
  try {
    const item = JSON.parse(line) as Item;
    if (!isWellFormed(item)) return undefined;
    for (const copy of item.copies as StoredCopy[]) {
      if (copy.location_bytes === undefined && !NOT_ASCII.test(copy.location)) continue;
      copy.location = restored(copy.location, copy.location_bytes);
      delete copy.location_bytes;
    }
    for (const file of item.files as StoredFile[]) {
      if (file.path_bytes === undefined && !NOT_ASCII.test(file.path)) continue;
      file.path = restored(file.path, file.path_bytes);
      delete file.path_bytes;
    }
    return item;
  } catch {
    return undefined;
  }
}

function isWellFormed({ uuid, sha512, size, copies, files }: Item): boolean {
  const isCopy = ({ key, location, stored }: KnownCopy): boolean =>
    typeof key === 'string' && typeof location === 'string' && stored >= 0;
  const isFile = ({ inode, path, mtime, mode, seen }: KnownFile): boolean =>
    typeof inode === 'string' && typeof path === 'string' && /^-?\d+$/.test(mtime) && mode >= 0 && seen >= 0;
  return uuid.length === 36 && sha512.length === 128 && size >= 0 && copies.every(isCopy) && files.every(isFile);
}

export interface Line {
  text: string;
  /** Where the next line starts. */
  end: number;
}

/** The whole lines from `position` on. One that lacks its newline is still being written, or was torn by a crash. */
export function* readLines(fd: number, position: number, chunkBytes: number = 1 << 18): Generator<Line> {
  let buffer = Buffer.allocUnsafe(chunkBytes);
  let offset = position;
  while (true) {
    const chunk = buffer.subarray(0, readAt(fd, buffer, offset));
    let start = 0;
    let newline = chunk.indexOf(NEWLINE);
    while (newline >= 0) {
      yield { text: chunk.toString('utf8', start, newline), end: offset + newline + 1 };
      start = newline + 1;
      newline = chunk.indexOf(NEWLINE, start);
    }
    if (chunk.length < buffer.length) return;
    if (start === 0) buffer = Buffer.allocUnsafe(buffer.length * 2);
    offset += start;
  }
}
