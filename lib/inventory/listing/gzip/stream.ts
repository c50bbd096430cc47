// Inflates whole gzip members, one after another.
import { closeSync, createReadStream, openSync } from 'node:fs';
import { createGunzip } from 'node:zlib';
import { type Libdeflate, libdeflate } from '../../../base/compression/libdeflate.js';
import { InputError } from '../../../base/errors.js';
import { readAt, withFile } from '../../../base/files.js';
import { statedEnd } from '../members.js';
import { type Checksum, dataStart, matchesTrailer, TRAILER_BYTES } from './frame.js';
import { inflateInSteps, type Step } from './steps.js';
import { skipText } from './stretch.js';

const INFLATE_BYTES = 4 << 20;
const MAX_PADDING_BYTES = 1 << 19;
/** Steps are long, so they do not pay for members whose size is smaller and not stated. */
const MIN_MEMBER_BYTES = 1 << 18;

/** libdeflate takes the members while all is as usual. zlib takes the rest, and so words every error. */
export async function* inflateMembers(path: string, start: number, end: number): AsyncGenerator<Step> {
  const { position, given } = libdeflate
    ? yield* usualMembers(libdeflate, path, start, end)
    : { position: start, given: 0 };
  if (position < end) yield* skipText(given, gunzip(path, position, end, position > start));
}

/** Gives the start of the first member that it did not finish, and how much of that member's text it gave. */
function* usualMembers(
  library: Libdeflate,
  path: string,
  start: number,
  end: number,
): Generator<Step, { position: number; given: number }> {
  const fd = openSync(path, 'r');
  try {
    let position = start;
    while (position < end) {
      const data = dataStart(fd, position);
      const stated = statedEnd(fd, position);
      if (data === undefined || (stated === undefined && end - position < MIN_MEMBER_BYTES)) break;
      const sum: Checksum = { crc: 0, bytes: 0 };
      const steps = inflateInSteps(library, fd, {
        start: data,
        end: Math.min(stated ?? end, end),
        window: Buffer.alloc(0),
      });
      let next = steps.next();
      try {
        for (; !next.done; next = steps.next()) {
          sum.crc = library.crc32(next.value.text, sum.crc);
          sum.bytes += next.value.text.length;
          yield next.value;
        }
      } finally {
        steps.return(undefined);
      }
      const stop = next.value;
      if (!stop?.isFinal || !matchesTrailer(fd, stop.position, sum)) return { position, given: sum.bytes };
      const size = stop.position + TRAILER_BYTES - position;
      position += size;
      yield { text: Buffer.alloc(0), position };
      if (stated === undefined && size < MIN_MEMBER_BYTES) break;
    }
    return { position, given: 0 };
  } finally {
    closeSync(fd);
  }
}

async function* gunzip(path: string, start: number, end: number, mayBePadding: boolean): AsyncGenerator<Step> {
  if (mayBePadding && isPadding(path, start, end)) return;
  // zlib works on a thread of its own, so the next block inflates while this one is parsed.
  const inflater = createGunzip({ chunkSize: end - start < 1 << 16 ? 1 << 16 : INFLATE_BYTES });
  const source = createReadStream(path, { start, end: end - 1, highWaterMark: 1 << 20 });
  source.on('error', (error) => inflater.destroy(error)).pipe(inflater);
  try {
    for await (const text of inflater as AsyncIterable<Buffer>) yield { text, position: start + inflater.bytesWritten };
  } finally {
    source.destroy();
  }
  // zlib stops silently at zero bytes, which may be a tape's padding or a hole before more members.
  const position = start + inflater.bytesWritten;
  if (!isPadding(path, position, end)) throw corruptGzip(path, `it stops at byte ${position}`);
}

function isPadding(path: string, start: number, end: number): boolean {
  if (end - start >= MAX_PADDING_BYTES) return false;
  const rest = Buffer.alloc(end - start);
  withFile(path, 'r', (fd) => readAt(fd, rest, start));
  return rest.every((byte) => byte === 0);
}

export function corruptGzip(path: string, cause: string): InputError {
  return new InputError(`${path} is corrupt gzip data (${cause}). Copy or write the listing again.`);
}
