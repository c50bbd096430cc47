import { startWriteback } from '../../../base/posix/file-control.js';
import { CHUNK_BYTES } from './read.js';
import { type TrailingHash, trailingHash } from './trailing-hash.js';

const WRITEBACK_BYTES = 16 << 20;

interface Chunk {
  buffer: Buffer;
  filled: number;
}

/**
 * An object on its way into a file. A socket gives at most 64 KiB at a time, and a trip to the thread pool costs more
 * than writing that much, so pieces are gathered into whole chunks. Behind the chunks that are written without a gap,
 * the hash is taken and the disk is set to work, which leaves little of either for the end.
 */
export class Download {
  private readonly hash: TrailingHash;
  /** By their offsets. A range that is under way has one, and one more at each end that lies within a chunk. */
  private readonly gathering = new Map<number, Chunk>();
  private readonly spare: Buffer[] = [];
  private readonly writtenAhead = new Set<number>();
  private writtenEnd = 0;
  private writebackEnd = 0;

  constructor(
    private readonly fd: number,
    private readonly size: number,
    private readonly write: (bytes: Buffer, offset: number) => Promise<void>,
  ) {
    this.hash = trailingHash(fd, size);
  }

  /** Takes each byte of the object once, in any order. */
  async add(bytes: Buffer, offset: number): Promise<void> {
    for (let done = 0; done < bytes.length; ) {
      const at = offset + done;
      if (at >= this.size) throw new Error('the target sent more bytes than were asked for.');
      const start = at - (at % CHUNK_BYTES);
      const length = Math.min(CHUNK_BYTES, this.size - start);
      const chunk = this.chunkAt(start);
      const count = bytes.copy(chunk.buffer, at - start, done, done + start + length - at);
      done += count;
      chunk.filled += count;
      if (chunk.filled < length) continue;
      this.gathering.delete(start);
      await this.write(chunk.buffer.subarray(0, length), start);
      this.spare.push(chunk.buffer);
      await this.noteWritten(start);
    }
  }

  /** The SHA-512 of the file. A chunk that never became whole is missing from it. */
  digest(signal?: AbortSignal): Promise<string> {
    return this.hash.digest(signal);
  }

  /** Must resolve before the descriptor closes. */
  close(): Promise<void> {
    return this.hash.close();
  }

  private chunkAt(start: number): Chunk {
    let chunk = this.gathering.get(start);
    if (chunk === undefined) {
      chunk = { buffer: this.spare.pop() ?? Buffer.allocUnsafe(Math.min(CHUNK_BYTES, this.size)), filled: 0 };
      this.gathering.set(start, chunk);
    }
    return chunk;
  }

  private async noteWritten(start: number): Promise<void> {
    this.writtenAhead.add(start);
    if (start !== this.writtenEnd) return;
    while (this.writtenAhead.delete(this.writtenEnd)) this.writtenEnd += CHUNK_BYTES;
    this.hash.advance(Math.min(this.writtenEnd, this.size));
    const from = this.writebackEnd;
    if (this.writtenEnd - from < WRITEBACK_BYTES) return;
    this.writebackEnd = this.writtenEnd;
    await startWriteback(this.fd, from, this.writtenEnd - from);
  }
}
