import { type Entry, MalformedLine } from './entry.js';
import { type Escaping, unescapeBytes } from './escaping.js';
import { setAttribute } from './values.js';

/** A line may be this long, which allows paths far beyond PATH_MAX. */
export const MAX_LINE_BYTES: number = 1 << 20;

/** The parts of `inode generation snapshot  SHOW -- path`, still escaped, as strings of bytes. */
export interface ListRecord {
  inode: string;
  generation: string;
  show: string;
  path: string;
}

/** Blank lines, comments, and what mmapplypolicy prints when its output is captured with the list. */
const NOISE = /^(?:\xef\xbb\xbf)?[ \t\r]*(?:$|#|(?:<\d+> )?\[[IW]\])/;

export function isNoise(line: string): boolean {
  return NOISE.test(line);
}

// Joined files can carry a BOM mid-way, and captured script output carries the node's number.
const HEAD = /^(?:\xef\xbb\xbf)?[ \t]*(?:<\d+> )?(\d+)[ \t]+(-?\d+)[ \t]+\d+(?=[ \t])/;

export function splitRecord(line: string): ListRecord {
  const head = HEAD.exec(line);
  if (!head) throw new MalformedLine('it does not start with an inode, a generation and a snapshot number');
  const separator = line.indexOf(' -- ', head[0].length);
  if (separator < 0) throw new MalformedLine('it has no " -- " before the path, and may have been cut off');
  const show = line.slice(head[0].length, separator).replace(/^[ \t]+/, '');
  return { inode: head[1] ?? '', generation: head[2] ?? '', show, path: line.slice(separator + 4) };
}

/** The entry without the attributes of its SHOW text. */
export function startEntry(record: ListRecord, escaping: Escaping): Entry {
  if (escaping === 'percent' && record.path.includes('\r')) {
    throw new MalformedLine('it holds a carriage return, as if two lines had run together');
  }
  const path = unescapeBytes(record.path, escaping);
  if (!path.startsWith('/')) throw new MalformedLine('the path is not absolute');
  if (path.includes('\0')) throw new MalformedLine('the path holds a NUL byte, which no file name can');
  const entry: Entry = { path: Buffer.from(path, 'latin1') };
  setAttribute(entry, 'inode', record.inode);
  setAttribute(entry, 'generation', record.generation);
  return entry;
}
