import { read, write, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { readCached } from '../../../base/posix/file-control.js';
import { skip } from '../outcome.js';

export const CHUNK_BYTES = 1 << 20;
/** Content up to this size is held in memory, and sent in one plain request. */
export const SMALL_BYTES = 256 << 10;
const HOLE_BYTES = 4096;
const ZEROS: Buffer = Buffer.alloc(CHUNK_BYTES);
const readAsync = promisify(read);
const writeAsync = promisify(write);

export const changedWhileRead = (): Error => skip('changed', 'it changed while it was being read.');

/** Fills `into`. Holes are read like anything else: SEEK_DATA and block counts have both been known to lie. */
export async function readFully(fd: number, into: Buffer, position: number): Promise<Buffer> {
  // Waking another thread costs more than copying a small file that is in memory.
  for (let done = into.length <= SMALL_BYTES ? readCached(fd, into, position) : 0; done < into.length; ) {
    const { bytesRead } = await readAsync(fd, into, done, into.length - done, position + done);
    if (bytesRead === 0) throw changedWhileRead();
    done += bytesRead;
  }
  return into;
}

export async function writeFully(fd: number, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await writeAsync(fd, bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

/** Waking another thread costs more than a small write. Not for a target's folder, whose server may be away for long. */
export function writeNow(fd: number, bytes: Buffer, position: number): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, position + done);
}

export interface ReadOptions {
  signal?: AbortSignal;
  /** Each chunk overwrites the one before. */
  reuse?: boolean;
}

export async function* readChunks(
  fd: number,
  start: number,
  end: number,
  { signal, reuse }: ReadOptions = {},
): AsyncGenerator<Buffer> {
  let buffer: Buffer | undefined;
  for (let at = start; at < end; at += CHUNK_BYTES) {
    signal?.throwIfAborted();
    const length = Math.min(CHUNK_BYTES, end - at);
    if (!reuse || buffer === undefined) buffer = Buffer.allocUnsafe(length);
    yield await readFully(fd, buffer.subarray(0, length), at);
  }
}

export function isZero(bytes: Buffer): boolean {
  for (let at = 0; at < bytes.length; at += ZEROS.length) {
    const end = Math.min(at + ZEROS.length, bytes.length);
    if (bytes.compare(ZEROS, 0, end - at, at, end) !== 0) return false;
  }
  return true;
}

/** Writes into a region that reads as zeros, passing over blocks of zeros so that sparse files stay sparse. */
export async function writeSparse(
  fd: number,
  bytes: Buffer,
  position: number,
  writeRun: typeof writeFully | typeof writeNow = writeFully,
): Promise<void> {
  let start = 0;
  for (let at = 0; at < bytes.length; ) {
    const end = Math.min(at + HOLE_BYTES - ((position + at) % HOLE_BYTES), bytes.length);
    if (bytes[at] === 0 && isZero(bytes.subarray(at, end))) {
      if (start < at) await writeRun(fd, bytes.subarray(start, at), position + start);
      start = end;
    }
    at = end;
  }
  await writeRun(fd, bytes.subarray(start), position + start);
}
