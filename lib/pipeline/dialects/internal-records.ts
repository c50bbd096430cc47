// The second format of mmapplypolicy, that of its own work files:
// aggregate:weight:inode:generation:size:rule:resource:flags:length!path:length!pool[;length!show]
import { type LineParser, MalformedLine } from '../../inventory/listing/entry.js';
import { unescapeBytes } from '../../inventory/listing/escaping.js';
import { setAttribute } from '../../inventory/listing/values.js';

const HEAD = /^(?:\xef\xbb\xbf)?[\da-f]+:[\da-f]+:([\da-f]{1,16}):([\da-f]{1,16})(?::[\da-f]+){4}(?=:-?\d+!)/i;

export function isInternalRecord(line: string): boolean {
  return HEAD.test(line);
}

export interface RecordPaths {
  /** What comes just before the whole path in the SHOW text, if that shows it. */
  marker?: string;
  /** The directory that the records' paths start from. */
  base?: string;
}

/** Respells each record as an ordinary percent-encoded line, for `parse` to read. */
export function internalRecordParser(parse: LineParser, paths: RecordPaths): LineParser {
  const encode = (text: string): string => text.replace(/[% \r]/g, encodeURIComponent);
  return (bytes) => {
    const line = bytes.toString('latin1');
    const [head, inode, generation] = HEAD.exec(line) ?? [];
    if (head === undefined)
      throw new MalformedLine('it does not start with the eight hex numbers of an internal record');
    const path = countedString(line, head.length, ':');
    const pool = countedString(line, path.end, ':');
    const show = pool.end < line.length ? countedString(line, pool.end, ';') : { text: '', end: pool.end };
    if (line.slice(show.end).trim() !== '') throw new MalformedLine('it is longer than its lengths say');
    const numbers = `${BigInt(`0x${inode}`)} ${BigInt(`0x${generation}`)} 0`;
    const whole = wholePath(path.text, show.text, paths);
    const entry = parse(Buffer.from(`${numbers}  ${encode(show.text)} -- ${encode(whole)}`, 'latin1'));
    if (entry.pool === undefined) setAttribute(entry, 'pool', pool.text);
    return entry;
  };
}

/** A negative length marks a string with escapes, and counts them. */
function countedString(line: string, from: number, separator: string): { text: string; end: number } {
  const [prefix, sign, length] = /^.(-?)(\d{1,7})!/.exec(line.slice(from, from + 10)) ?? [];
  const start = from + (prefix?.length ?? 0);
  const end = start + Number(length);
  if (line[from] !== separator || !(end <= line.length)) {
    throw new MalformedLine('its strings are not as long as it says, so it may have been cut off');
  }
  const text = line.slice(start, end);
  return { text: sign ? unescapeBytes(text, 'backslash') : text, end };
}

function wholePath(path: string, show: string, { marker, base }: RecordPaths): string {
  if (path.startsWith('/')) return path;
  const found = marker === undefined ? -1 : show.indexOf(`${marker}/`);
  const start = found + (marker?.length ?? 0);
  const tail = show.lastIndexOf(`/${path}`);
  if (found >= 0 && tail >= start) return show.slice(start, tail + path.length + 1);
  if (base !== undefined) return `${Buffer.from(base).toString('latin1').replace(/\/$/, '')}/${path}`;
  throw new MalformedLine(
    'its path is relative, and its SHOW text has no whole one. Pass the scanned directory with --root DIR',
  );
}
