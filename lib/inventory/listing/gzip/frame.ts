// What a gzip member puts around its deflate data, from RFC 1952.
import { readAt } from '../../../base/files.js';

export const TRAILER_BYTES = 8;
/** How far back deflate data may refer. */
export const WINDOW_BYTES: number = 1 << 15;
/** An empty final block. Placed where a block starts, it ends the data there. */
export const LAST_BLOCK: Buffer = Buffer.from([3, 0]);

/** The CRC-32 and the length of some text. */
export interface Checksum {
  crc: number;
  bytes: number;
}

const FLAGS = { extra: 4, name: 8, comment: 16 };
const POLYNOMIAL = 0xedb88320;

/** Where the deflate data of the member at `start` begins. Undefined for a header that is best left to zlib. */
export function dataStart(fd: number, start: number): number | undefined {
  const head = Buffer.alloc(4096);
  const length = readAt(fd, head, start);
  const flags = head.readUInt8(3);
  if (head.readUIntBE(0, 3) !== 0x1f8b08 || flags & ~(1 | FLAGS.extra | FLAGS.name | FLAGS.comment)) return undefined;
  let at = flags & FLAGS.extra ? 12 + head.readUInt16LE(10) : 10;
  for (const flag of [FLAGS.name, FLAGS.comment]) if (flags & flag) at = head.indexOf(0, at) + 1 || head.length;
  return at < length ? start + at : undefined;
}

export function matchesTrailer(fd: number, position: number, { crc, bytes }: Checksum): boolean {
  const trailer = Buffer.alloc(TRAILER_BYTES);
  const isWhole = readAt(fd, trailer, position) === TRAILER_BYTES;
  return isWhole && trailer.readUInt32LE(0) === crc && trailer.readUInt32LE(4) === bytes % 2 ** 32;
}

/** The checksum of two texts in a row. A CRC is a remainder, so the first is shifted by the length of the second. */
export function joinChecksums(first: Checksum, second: Checksum): Checksum {
  let crc = first.crc;
  // Bit 31 stands for x^0, so this is x^8: a shift by one byte.
  let shift = 1 << 23;
  for (let bytes = second.bytes; bytes > 0; bytes = Math.floor(bytes / 2)) {
    if (bytes % 2) crc = multiply(crc, shift);
    shift = multiply(shift, shift);
  }
  return { crc: (crc ^ second.crc) >>> 0, bytes: first.bytes + second.bytes };
}

function multiply(a: number, b: number): number {
  let product = 0;
  for (let bit = 31, term = b; bit >= 0; bit--, term = (term >>> 1) ^ (term & 1 ? POLYNOMIAL : 0)) {
    if ((a >>> bit) & 1) product ^= term;
  }
  return product;
}

/** The window after `text`, which followed `window`. */
export function slideWindow(window: Buffer, text: Buffer): Buffer {
  return Buffer.concat([window, text.subarray(-WINDOW_BYTES)]).subarray(-WINDOW_BYTES);
}
