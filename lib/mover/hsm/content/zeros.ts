import { fstatSync, readSync } from 'node:fs';
import { constants } from 'node:os';
import { bind, errno } from '../../../base/posix/libc.js';
import { descriptorPath } from '../../../base/posix/pin.js';
import { fileSystemOf, magicOf } from '../file-systems.js';
import { CHUNK_BYTES, isZero, readChunks, readFully } from './read.js';

const lseek = bind<(fd: number, offset: number, whence: number) => number>('int64_t lseek(int, int64_t, int)');
const SEEK_DATA = 3;
/** GPFS, ZFS and Btrfs have each had releases that called data a hole. */
const KNOW_THEIR_HOLES = ['ext4', 'XFS', 'tmpfs'];
const RUN: Buffer = Buffer.alloc(8);

/**
 * Whether any block after the first `kept` bytes has been written, if only with zeros.
 * A file system that cannot tell says yes to SEEK_DATA, so the count of blocks must agree.
 */
export function hasBlocksAfter(fd: number, kept: number): boolean {
  const { blksize, blocks } = fstatSync(fd);
  const start = Math.ceil(kept / blksize) * blksize;
  if (blocks * 512 <= start) return false;
  return lseek(fd, start, SEEK_DATA) >= 0 || errno() !== constants.errno.ENXIO;
}

/** Whether the first block that was written after the first `kept` bytes holds more than zeros. */
export function hasBytesAfter(fd: number, kept: number): boolean {
  const { blksize } = fstatSync(fd);
  const start = Number(lseek(fd, Math.ceil(kept / blksize) * blksize, SEEK_DATA));
  const block = Buffer.alloc(blksize);
  return start >= 0 && readSync(fd, block, 0, block.length, start) > 0 && !isZero(block);
}

export async function isZeroAt(fd: number, offset: number): Promise<boolean> {
  return isZero(await readFully(fd, Buffer.allocUnsafe(1), offset));
}

export async function readsAsZeros(fd: number, start: number, end: number, signal?: AbortSignal): Promise<boolean> {
  const readEnd = end - start > CHUNK_BYTES && isHole(fd, start + CHUNK_BYTES, end) ? start + CHUNK_BYTES : end;
  for await (const chunk of readChunks(fd, start, readEnd, { signal, reuse: true })) if (!isZero(chunk)) return false;
  return true;
}

/** True only if the file has no data from `start` on, by both SEEK_DATA and its count of blocks. */
function isHole(fd: number, start: number, end: number): boolean {
  const { size, blocks } = fstatSync(fd);
  if (size < end || blocks * 512 > start) return false;
  if (!KNOW_THEIR_HOLES.includes(fileSystemOf(magicOf(descriptorPath(fd))).name ?? '')) return false;
  return lseek(fd, start, SEEK_DATA) < 0 && errno() === constants.errno.ENXIO;
}

/** The offset from which a file holds only zeros. */
export async function endOfData(fd: number, size: number, signal?: AbortSignal): Promise<number> {
  let position = 0;
  let last: { start: number; length: number } | undefined;
  for await (const chunk of readChunks(fd, 0, size, { signal, reuse: true })) {
    if (!isZero(chunk)) last = { start: position, length: chunk.length };
    position += chunk.length;
  }
  if (last === undefined) return 0;
  const bytes = await readFully(fd, Buffer.allocUnsafe(last.length), last.start);
  return last.start + bytes.findLastIndex((byte) => byte !== 0) + 1;
}

/** Whether a range that was a stub's hole may still show a piece of it: it starts with a zero, or has a run of them. */
export async function showsHole(fd: number, start: number, end: number, signal?: AbortSignal): Promise<boolean> {
  if (start >= end) return false;
  if (await isZeroAt(fd, start)) return true;
  for await (const chunk of readChunks(fd, start, end, { signal, reuse: true })) if (chunk.includes(RUN)) return true;
  return false;
}
