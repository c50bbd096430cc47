import { closeSync, fstatSync, openSync } from 'node:fs';
import { errorCode, InputError, naming } from '../../base/errors.js';
import { readAt, withFile } from '../../base/files.js';
import type { TextEncoding } from '../../base/text/text-file.js';
import { withoutMessages } from './capture.js';
import type { Checksum } from './gzip/frame.js';
import { inflatePiece } from './gzip/piece.js';
import { isBeyondRatio, MAX_GZIP_RATIO } from './gzip/ratio.js';
import { corruptGzip, inflateMembers } from './gzip/stream.js';

/** One file of a listing, as it was when the run first looked. */
export interface ListingFile {
  path: string;
  size: number;
  modified: number;
  isGzip: boolean;
  encoding: TextEncoding;
  lineEnd: 'lf' | 'crlf' | 'cr';
  /** Set for a gzip stream that has been divided: the folder with the text before each cut. */
  windows?: string;
  /** It holds mmapplypolicy's messages too, and can only be read from its start. */
  isCapture?: boolean;
}

const READ_BYTES = 1 << 19;

/** Whether the file's bytes are its text, so that any line can be reached by position. */
export function isPlain(file: ListingFile): boolean {
  return !file.isGzip && !needsRecoding(file);
}

export function needsRecoding(file: ListingFile): boolean {
  return file.encoding !== 'utf-8' || file.lineEnd === 'cr' || file.isCapture === true;
}

type OnRead = (fileBytes: number) => void;

/**
 * The text in a byte range of the file. Each block is valid until the next is asked for.
 * `sum` gets the checksum of a part of a divided stream, which the caller must verify with those of the other parts.
 */
export function readText(
  file: ListingFile,
  start: number = 0,
  end: number = file.size,
  onRead?: OnRead,
  sum?: Checksum,
): AsyncIterable<Buffer> {
  const blocks = file.isGzip ? inflate(file, start, end, onRead, sum) : readBlocks(file, start, end, onRead);
  const text = needsRecoding(file) ? recode(file, blocks) : blocks;
  return file.isCapture ? withoutMessages(file.path, text) : text;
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

async function* inflate(
  file: ListingFile,
  start: number,
  end: number,
  onRead?: OnRead,
  sum?: Checksum,
): AsyncGenerator<Buffer> {
  if (start === end) return;
  const { path, size, windows } = file;
  const steps = windows ? inflatePiece({ path, size, windows }, start, end, sum) : inflateMembers(path, start, end);
  let inflated = 0;
  let reached = start;
  try {
    for await (const { text, position } of steps) {
      inflated += text.length;
      onRead?.(Math.max(position - reached, 0));
      reached = Math.max(reached, position);
      if (isBeyondRatio(inflated, reached - start)) {
        throw new InputError(
          `${path} inflates to more than the limit of ${MAX_GZIP_RATIO} times its size, which no real listing does. If it is one, gunzip it first.`,
        );
      }
      if (text.length > 0) yield text;
    }
  } catch (error) {
    withFile(path, 'r', (fd) => checkUnchanged(file, fd));
    throw explainGzipError(file, error);
  }
  withFile(path, 'r', (fd) => checkUnchanged(file, fd));
}

function explainGzipError({ path }: ListingFile, error: unknown): unknown {
  const code = errorCode(error);
  if (code === 'Z_BUF_ERROR') {
    return new InputError(`${path} is cut off: the gzip data ends early (truncated). Copy or write the listing again.`);
  }
  return code?.startsWith('Z_') ? corruptGzip(path, (error as Error).message) : error;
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
