import { availableParallelism } from 'node:os';
import { allFinished, Slots } from '../../../base/parallel.js';
import { hashOf } from './hash.js';
import { type Hasher, inlineHasher, type Piece, threadHasher } from './hashers.js';
import { CHUNK_BYTES, readFully, SMALL_BYTES } from './read.js';

export interface Digests {
  sha512: string;
  /** For each part size asked for, the MD5 of every part. */
  md5: Map<number, string[]>;
  /** The content itself, if it is small. */
  bytes?: Buffer;
}

interface Lane {
  hasher: Hasher;
  partSize: number;
  digests: string[];
}

// Starting a thread costs about as much as hashing half of this.
export const THREAD_FROM_BYTES: number = 32 << 20;
const THREAD_CHUNK_BYTES = 8 << 20;
const threadSlots = new Slots(Math.min(4, availableParallelism()));
const inlineSlots = new Slots(8);

/**
 * Reads a file once for its SHA-512 and the MD5 of each part. Both come from the same bytes in memory,
 * so a target that confirms the MD5s holds the very content that the SHA-512 describes.
 */
export async function digestFile(
  fd: number,
  size: number,
  partSizes: number[],
  signal?: AbortSignal,
): Promise<Digests> {
  if (size <= Math.min(SMALL_BYTES, ...partSizes)) {
    signal?.throwIfAborted();
    const bytes = await readFully(fd, Buffer.allocUnsafe(size), 0);
    const md5 = new Map(partSizes.map((partSize) => [partSize, [hashOf('md5', bytes)]]));
    return { sha512: hashOf('sha512', bytes), md5, bytes };
  }
  const useThreads = size >= THREAD_FROM_BYTES;
  return (useThreads ? threadSlots : inlineSlots).use(async () => {
    signal?.throwIfAborted();
    const lane = (algorithm: string, partSize: number): Lane => {
      return { hasher: (useThreads ? threadHasher : inlineHasher)(algorithm), partSize, digests: [] };
    };
    const whole = lane('sha512', Number.POSITIVE_INFINITY);
    const parts = [...new Set(partSizes)].map((partSize) => lane('md5', partSize));
    try {
      const last = await feed(fd, size, [whole, ...parts], useThreads, signal);
      const md5 = new Map(parts.map(({ partSize, digests }) => [partSize, digests]));
      return { sha512: whole.digests.join(''), md5, bytes: size <= SMALL_BYTES ? last : undefined };
    } finally {
      for (const { hasher } of [whole, ...parts]) hasher.close();
    }
  });
}

export async function hashRange(fd: number, length: number, signal?: AbortSignal): Promise<string> {
  return (await digestFile(fd, length, [], signal)).sha512;
}

/** Reads the next chunk while the lanes hash this one. Gives the last chunk. */
async function feed(fd: number, size: number, lanes: Lane[], shared: boolean, signal?: AbortSignal): Promise<Buffer> {
  const step = Math.min(size, shared ? THREAD_CHUNK_BYTES : CHUNK_BYTES);
  const allocate = (): Buffer => (shared ? Buffer.from(new SharedArrayBuffer(step)) : Buffer.allocUnsafe(step));
  let chunk = await readFully(fd, allocate(), 0);
  let spare: Buffer | undefined;
  for (let at = 0; ; at += step) {
    signal?.throwIfAborted();
    const next = at + step < size ? (spare ?? allocate()).subarray(0, size - at - step) : undefined;
    await allFinished<unknown>([
      ...(next ? [readFully(fd, next, at + step)] : []),
      ...lanes.map(async ({ hasher, partSize, digests }) => {
        digests.push(...(await hasher.add(cutIntoPieces(chunk, at, partSize, size))));
      }),
    ]);
    if (next === undefined) return chunk;
    [chunk, spare] = [next, chunk];
  }
}

function cutIntoPieces(chunk: Buffer, position: number, partSize: number, size: number): Piece[] {
  const pieces: Piece[] = [];
  let at = 0;
  do {
    const leftInPart = partSize - ((position + at) % partSize);
    const bytes = chunk.subarray(at, Math.min(chunk.length, at + leftInPart));
    at += bytes.length;
    pieces.push({ bytes, cut: bytes.length === leftInPart || position + at === size });
  } while (at < chunk.length);
  return pieces;
}
