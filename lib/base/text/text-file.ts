import { readSync } from 'node:fs';
import { InputError } from '../errors.js';
import { withFile } from '../files.js';
import { decodeKeepingStrayBytes, findStrayByte } from './stray-bytes.js';
import { formatSize } from './units.js';

const MAX_BYTES = 1 << 20;

export type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** Tells the encoding by the byte-order mark or, without one, by the zero bytes of ASCII text in UTF-16. */
export function detectEncoding(head: Uint8Array): { encoding: TextEncoding; bomLength: number } {
  const [a, b, c, d] = head;
  if (a === 0xef && b === 0xbb && c === 0xbf) return { encoding: 'utf-8', bomLength: 3 };
  if (a === 0xff && b === 0xfe) return { encoding: 'utf-16le', bomLength: 2 };
  if (a === 0xfe && b === 0xff) return { encoding: 'utf-16be', bomLength: 2 };
  if (a && b === 0 && c && d === 0) return { encoding: 'utf-16le', bomLength: 0 };
  if (a === 0 && b && c === 0 && d) return { encoding: 'utf-16be', bomLength: 0 };
  return { encoding: 'utf-8', bomLength: 0 };
}

/** Reads a small file that a person wrote, whatever editor saved it. Lines end in `\n`. */
export function readTextFile(path: string, maxBytes: number = MAX_BYTES): string {
  const text = readTextWithStrayBytes(path, maxBytes);
  const stray = findStrayByte(text);
  if (stray < 0) return text;
  const line = text.slice(0, stray).split('\n').length;
  throw new InputError(`${path}:${line}: the text is not valid UTF-8. Save the file as UTF-8.`);
}

/** The same for a format that has comments. The caller must refuse a stray byte that lies outside one. */
export function readTextWithStrayBytes(path: string, maxBytes: number = MAX_BYTES): string {
  const bytes = readAtMost(path, maxBytes + 1);
  if (bytes.length > maxBytes) {
    throw new InputError(
      `${path} is larger than the limit of ${formatSize(maxBytes)}. Check that it is the right file.`,
    );
  }
  const text = decode(path, bytes).replace(/\r\n?/g, '\n');
  if (text.includes('\0')) throw new InputError(`${path} is a binary file, not text. Check that it is the right file.`);
  return text;
}

function decode(path: string, bytes: Buffer): string {
  const { encoding, bomLength } = detectEncoding(bytes);
  if (encoding === 'utf-8') return decodeKeepingStrayBytes(bytes.subarray(bomLength));
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw new InputError(`${path} starts as UTF-16, but is cut off or damaged. Save it again, as UTF-8.`, { cause });
  }
}

function readAtMost(path: string, limit: number): Buffer {
  const bytes = Buffer.allocUnsafe(limit);
  return withFile(path, 'r', (fd) => {
    let length = 0;
    while (length < limit) {
      const count = readSync(fd, bytes, length, limit - length, null);
      if (count === 0) break;
      length += count;
    }
    return bytes.subarray(0, length);
  });
}
