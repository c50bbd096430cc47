import { createHash, type Hash } from 'node:crypto';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

/** A run of bytes to add to the hash. With `cut`, the digest is taken after it and a new hash begins. */
export interface Piece {
  bytes: Uint8Array;
  cut: boolean;
}

export interface Hasher {
  /** Gives the digests, in hex, of the pieces that were cut. */
  add(pieces: Piece[]): Promise<string[]>;
  close(): void;
}

export function inlineHasher(algorithm: string): Hasher {
  let hash: Hash | undefined;
  const add = async (pieces: Piece[]): Promise<string[]> =>
    pieces.flatMap(({ bytes, cut }) => {
      hash = (hash ?? createHash(algorithm)).update(bytes);
      if (!cut) return [];
      const digest = hash.digest('hex');
      hash = undefined;
      return [digest];
    });
  return { add, close: () => {} };
}

// Inline, so that the same thread starts from the sources and from the build.
const THREAD = `
  const { createHash } = require('node:crypto');
  const { parentPort, workerData: algorithm } = require('node:worker_threads');
  let hash = createHash(algorithm);
  parentPort.on('message', (pieces) => {
    const digests = [];
    for (const { bytes, cut } of pieces) {
      hash.update(bytes);
      if (!cut) continue;
      digests.push(hash.digest('hex'));
      hash = createHash(algorithm);
    }
    parentPort.postMessage(digests);
  });`;

/** Hashes on another core. The bytes must be in shared memory, and one call must end before the next. */
export function threadHasher(algorithm: string): Hasher {
  const worker = new Worker(THREAD, { eval: true, workerData: algorithm, execArgv: [] });
  const failure = new AbortController();
  worker.on('error', (error) => failure.abort(error));
  return {
    async add(pieces: Piece[]): Promise<string[]> {
      worker.postMessage(pieces);
      return (await once(worker, 'message', { signal: failure.signal }))[0] as string[];
    },
    close: () => void worker.terminate(),
  };
}
