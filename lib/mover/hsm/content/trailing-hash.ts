import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { hashRange, THREAD_FROM_BYTES } from './digest.js';
import { changedWhileRead } from './read.js';

/** The SHA-512 of a file that is still being written. It is of what the file holds, and not of what was meant for it. */
export interface TrailingHash {
  /** Says that the bytes before `end` are in the file. */
  advance(end: number): void;
  /** Call once the file is whole. */
  digest(signal?: AbortSignal): Promise<string>;
  /** Must resolve before the descriptor closes. */
  close(): Promise<void>;
}

// Inline, so that the same thread starts from the sources and from the build. It reads from the page cache, so ranges may
// arrive in any order without being held in memory. Its buffer is small enough to stay in the core's own cache.
const THREAD = `
  const { readSync } = require('node:fs');
  const { parentPort, workerData: { fd, size } } = require('node:worker_threads');
  const hash = require('node:crypto').createHash('sha512');
  const buffer = Buffer.allocUnsafe(256 << 10);
  let at = 0;
  parentPort.on('message', ({ end, isLast }) => {
    for (let count = 1; at < end && count > 0; at += count) {
      count = readSync(fd, buffer, 0, Math.min(buffer.length, end - at), at);
      hash.update(buffer.subarray(0, count));
    }
    if (isLast) parentPort.postMessage(at === size ? hash.digest('hex') : undefined);
  });`;

// Nobody waits for one of these, because a download may hold its thread for hours.
let freeThreads = Math.min(4, availableParallelism());

/** A small file is hashed at the end instead, and so is one that finds no thread free. */
export function trailingHash(fd: number, size: number): TrailingHash {
  if (size >= THREAD_FROM_BYTES && freeThreads > 0) return onThread(fd, size);
  return { advance: () => {}, digest: (signal) => hashRange(fd, size, signal), close: async () => {} };
}

function onThread(fd: number, size: number): TrailingHash {
  const worker = new Worker(THREAD, { eval: true, workerData: { fd, size }, execArgv: [] });
  freeThreads--;
  let failure: Error | undefined;
  worker.on('error', (error: Error) => {
    failure = error;
  });
  return {
    advance: (end) => worker.postMessage({ end }),
    async digest(signal?: AbortSignal): Promise<string> {
      if (failure) throw failure;
      worker.postMessage({ end: size, isLast: true });
      const [digest] = await once(worker, 'message', { signal });
      if (typeof digest !== 'string') throw changedWhileRead();
      return digest;
    },
    async close(): Promise<void> {
      await worker.terminate();
      freeThreads++;
    },
  };
}
