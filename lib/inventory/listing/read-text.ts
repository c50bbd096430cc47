import { closeSync, createReadStream, fstatSync, openSync } from 'node:fs';
import { createGunzip } from 'node:zlib';
import { errorCode, InputError, naming } from '../../base/errors.js';
import { readAt, withFile } from '../../base/files.js';
import type { TextEncoding } from '../../base/text/text-file.js';

/** One file of a listing, as it was when the run first looked. */
export interface ListingFile {
  path: string;
  size: number;
  modified: number;
  isGzip: boolean;
  encoding: TextEncoding;
  lineEnd: 'lf' | 'crlf' | 'cr';
}

const READ_BYTES = 1 << 19;
const INFLATE_BYTES = 4 << 20;
/** Listings compress 10 to 80 times. */
const MAX_GZIP_RATIO = 200;
const RATIO_GRACE_BYTES = 64 << 20;

/** Whether the file's bytes are its text, so that any line can be reached by position. */
export function isPlain(file: ListingFile): boolean {
  return !file.isGzip && !needsRecoding(file);
}

function needsRecoding(file: ListingFile): boolean {
  return file.encoding !== 'utf-8' || file.lineEnd === 'cr';
}

type OnRead = (fileBytes: number) => void;

/** The text in a byte range of the file. Each block is valid until the next is asked for. */
export function readText(
  file: ListingFile,
  start: number = 0,
  end: number = file.size,
  onRead?: OnRead,
): AsyncIterable<Buffer> {
  const blocks = file.isGzip ? inflate(file, start, end, onRead) : readBlocks(file, start, end, onRead);
  return needsRecoding(file) ? recode(file, blocks) : blocks;
}

function checkUnchanged(file: ListingFile, fd: number): void {
  const { size, mtimeMs } = fstatSync(fd);
  if (size === file.size && mtimeMs === file.modified) return;
  throw new InputError(`${file.path} changed during the run. Wait until it is complete, then run the command again.`);
}

async function* readBlocks(file: ListingFile, start: number, end: number, onRead?: OnRead): AsyncGenerator<Buffer> {
  const block = Buffer.allocUnsafe(Math.min(READ_BYTES, end - start));
  const fd = openSync(file.path, 'r');
  try {
    for (let at = start; at < end; at += block.length) {
      const count = naming(file.path, () => readAt(fd, block.subarray(0, end - at), at));
      checkUnchanged(file, fd);
      onRead?.(count);
      yield block.subarray(0, count);
    }
  } finally {
    closeSync(fd);
  }
}

async function* inflate(file: ListingFile, start: number, end: number, onRead?: OnRead): AsyncGenerator<Buffer> {
  if (start === end) return;
  // zlib works on a thread of its own, so the next block inflates while this one is parsed.
  const gunzip = createGunzip({ chunkSize: end - start < 1 << 16 ? 1 << 16 : INFLATE_BYTES });
  const source = createReadStream(file.path, { start, end: end - 1, highWaterMark: 1 << 20 });
  source.on('error', (error) => gunzip.destroy(error)).pipe(gunzip);
  let [inflated, consumed] = [0, 0];
  try {
    for await (const block of gunzip as AsyncIterable<Buffer>) {
      inflated += block.length;
      if (inflated > RATIO_GRACE_BYTES && inflated > MAX_GZIP_RATIO * gunzip.bytesWritten) {
        throw new InputError(
          `${file.path} inflates to more than the limit of ${MAX_GZIP_RATIO} times its size, which no real listing does. If it is one, gunzip it first.`,
        );
      }
      onRead?.(gunzip.bytesWritten - consumed);
      consumed = gunzip.bytesWritten;
      yield block;
    }
  } catch (error) {
    withFile(file.path, 'r', (fd) => checkUnchanged(file, fd));
    throw explainGzipError(file, error);
  } finally {
    source.destroy();
  }
  checkGzipEnd(file, start + gunzip.bytesWritten, end);
}

function explainGzipError({ path }: ListingFile, error: unknown): unknown {
  const code = errorCode(error);
  if (code === 'Z_BUF_ERROR') {
    return new InputError(`${path} is cut off: the gzip data ends early (truncated). Copy or write the listing again.`);
  }
  if (!code?.startsWith('Z_')) return error;
  return new InputError(`${path} is corrupt gzip data (${(error as Error).message}). Copy or write the listing again.`);
}

/** zlib stops silently at zero bytes, which may be a tape's padding or a hole before more members. */
function checkGzipEnd(file: ListingFile, position: number, end: number): void {
  withFile(file.path, 'r', (fd) => {
    checkUnchanged(file, fd);
    const rest = Buffer.alloc(Math.min(end - position, READ_BYTES));
    readAt(fd, rest, position);
    if (rest.length < READ_BYTES && rest.every((byte) => byte === 0)) return;
    throw new InputError(
      `${file.path} is corrupt gzip data (it stops at byte ${position}). Copy or write the listing again.`,
    );
  });
}

async function* recode(file: ListingFile, blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const decoder = file.encoding === 'utf-8' ? undefined : new TextDecoder(file.encoding, { fatal: true });
  const decode = (block?: Buffer): Buffer => {
    try {
      return decoder ? Buffer.from(decoder.decode(block, { stream: block !== undefined })) : (block ?? Buffer.alloc(0));
    } catch {
      throw new InputError(`${file.path} is not valid UTF-16, and may have been cut off. Copy the listing again.`);
    }
  };
  for await (const block of blocks) {
    const text = decode(block);
    yield file.lineEnd === 'cr' ? Buffer.from(text.map((byte) => (byte === 13 ? 10 : byte))) : text;
  }
  yield decode();
}

export function countNewlines(block: Buffer): number {
  let count = 0;
  for (let at = block.indexOf(10); at >= 0; at = block.indexOf(10, at + 1)) count++;
  return count;
}
