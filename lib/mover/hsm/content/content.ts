import type { Digests } from './digest.js';
import { hashOf } from './hash.js';
import { readChunks } from './read.js';

export interface Part {
  /** Counted from 1. */
  number: number;
  start: number;
  end: number;
  md5: Buffer;
}

/** What a target is asked to store. Any range can be read again, so a retry needs no copy in memory. */
export interface Content {
  size: number;
  sha512: string;
  /** The whole content, if it is small. */
  bytes?: Buffer;
  /** At least one part. `partSize` is the one that the target asked for. */
  parts(partSize: number): Part[];
  read(start: number, end: number): AsyncIterable<Buffer>;
}

function partsOf(size: number, partSize: number, md5s: string[]): Part[] {
  return md5s.map((md5, at) => ({
    number: at + 1,
    start: at * partSize,
    end: Math.min(size, (at + 1) * partSize),
    md5: Buffer.from(md5, 'hex'),
  }));
}

export interface FileContent extends Content {
  /** Call before the descriptor closes: a stream that an SDK abandoned must not read whatever reuses its number. */
  revoke(): void;
}

export function fileContent(fd: number, size: number, { sha512, md5, bytes }: Digests): FileContent {
  let isRevoked = false;
  return {
    size,
    sha512,
    bytes,
    parts(partSize: number): Part[] {
      const md5s = md5.get(partSize);
      if (md5s === undefined) throw new Error(`No checksums were made for parts of ${partSize} bytes.`);
      return partsOf(size, partSize, md5s);
    },
    async *read(start: number, end: number): AsyncGenerator<Buffer> {
      if (bytes) return yield bytes.subarray(start, end);
      const chunks = readChunks(fd, start, end);
      while (!isRevoked) {
        const { done, value } = await chunks.next();
        if (done) return;
        if (!isRevoked) yield value;
      }
      throw new Error('The file was closed before its upload ended.');
    },
    revoke(): void {
      isRevoked = true;
    },
  };
}

export function bufferContent(bytes: Buffer): Content {
  return {
    size: bytes.length,
    sha512: hashOf('sha512', bytes),
    bytes,
    parts(partSize: number): Part[] {
      const md5s = Array.from({ length: Math.max(1, Math.ceil(bytes.length / partSize)) }, (_, at) =>
        hashOf('md5', bytes.subarray(at * partSize, (at + 1) * partSize)),
      );
      return partsOf(bytes.length, partSize, md5s);
    },
    async *read(start: number, end: number): AsyncGenerator<Buffer> {
      yield bytes.subarray(start, end);
    },
  };
}
