import {
  appendFileSync,
  closeSync,
  fstatSync,
  fsyncSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { readAt } from '../../../base/files.js';
import { FILE_MODE, TEMPORARY } from './folder.js';

// An index file, in little-endian words of 32 bits:
//   entries   pairs of (position, hash), sorted by hash
//   fences    the first hash of each page of entries
//   count     the number of entries

const PAGE_ENTRIES = 512;
const ENTRY_BYTES = 8;
const BUFFER_ENTRIES = 1 << 20;
const BUCKET_SHIFT = 24;
const BUCKETS = 256;

/** Sorts any number of entries: those that overflow memory go to a file for each top byte of the hash. */
export class IndexWriter {
  private words = new Uint32Array(2 * PAGE_ENTRIES);
  private count = 0;
  private readonly spilled = new Set<number>();

  constructor(
    private readonly path: string,
    private readonly bufferEntries: number = BUFFER_ENTRIES,
  ) {}

  add(hash: number, position: number): void {
    if (this.count === this.bufferEntries) this.spill();
    if (2 * this.count === this.words.length) {
      const larger = new Uint32Array(2 * this.words.length);
      larger.set(this.words);
      this.words = larger;
    }
    this.words[2 * this.count] = position;
    this.words[2 * this.count + 1] = hash;
    this.count++;
  }

  finish(): void {
    const fd = openSync(this.path, 'wx', FILE_MODE);
    try {
      const fences: number[] = [];
      let written = 0;
      for (const words of this.sortedRuns()) {
        const end = written + words.length / 2;
        while (fences.length * PAGE_ENTRIES < end) {
          fences.push(words[2 * (fences.length * PAGE_ENTRIES - written) + 1] ?? 0);
        }
        writeFileSync(fd, bytesOf(words));
        written = end;
      }
      writeFileSync(fd, bytesOf(Uint32Array.from([...fences, written])));
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
  }

  removeSpills(): void {
    for (const bucket of this.spilled) rmSync(this.spillPath(bucket), { force: true });
  }

  private *sortedRuns(): Generator<Uint32Array> {
    if (this.spilled.size === 0) {
      yield sorted(this.words.subarray(0, 2 * this.count));
      return;
    }
    this.spill();
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      if (!this.spilled.has(bucket)) continue;
      const aligned = new Uint8Array(readFileSync(this.spillPath(bucket)));
      yield sorted(new Uint32Array(aligned.buffer));
    }
  }

  private spill(): void {
    const words = sorted(this.words.subarray(0, 2 * this.count));
    const bucketAt = (at: number): number => (words[at + 1] ?? 0) >>> BUCKET_SHIFT;
    let start = 0;
    while (start < words.length) {
      const bucket = bucketAt(start);
      let end = start;
      while (end < words.length && bucketAt(end) === bucket) end += 2;
      this.spilled.add(bucket);
      appendFileSync(this.spillPath(bucket), bytesOf(words.subarray(start, end)), { mode: FILE_MODE });
      start = end;
    }
    this.count = 0;
  }

  private spillPath(bucket: number): string {
    return `${this.path}.${bucket}${TEMPORARY}`;
  }
}

const bytesOf = (words: Uint32Array): Uint8Array => new Uint8Array(words.buffer, words.byteOffset, words.byteLength);

function sorted(words: Uint32Array): Uint32Array {
  new BigUint64Array(words.buffer, 0, words.length / 2).sort();
  return words;
}

const page: Uint32Array = new Uint32Array(2 * PAGE_ENTRIES);

/** Holds only the fences in memory, and finds a hash with one read. */
export class IndexReader {
  private constructor(
    private readonly fd: number,
    private readonly count: number,
    private readonly fences: Uint32Array,
  ) {}

  /** Undefined if the file is not a whole index. The caller closes `fd`. */
  static load(fd: number): IndexReader | undefined {
    const { size } = fstatSync(fd);
    const last = Buffer.alloc(4);
    if (size < last.length) return undefined;
    readAt(fd, last, size - last.length);
    const count = last.readUInt32LE();
    const pages = Math.ceil(count / PAGE_ENTRIES);
    if (size !== count * ENTRY_BYTES + 4 * pages + last.length) return undefined;
    const fences = new Uint32Array(pages);
    readAt(fd, new Uint8Array(fences.buffer), count * ENTRY_BYTES);
    return new IndexReader(fd, count, fences);
  }

  positionsOf(hash: number): number[] {
    const positions: number[] = [];
    for (let at = this.firstPageFor(hash); (this.fences[at] ?? Number.POSITIVE_INFINITY) <= hash; at++) {
      const entries = Math.min(PAGE_ENTRIES, this.count - at * PAGE_ENTRIES);
      readAt(this.fd, new Uint8Array(page.buffer, 0, entries * ENTRY_BYTES), at * PAGE_ENTRIES * ENTRY_BYTES);
      for (let entry = 0; entry < entries; entry++) {
        if (page[2 * entry + 1] === hash) positions.push(page[2 * entry] ?? 0);
      }
    }
    return positions;
  }

  /** The last page that starts below `hash`, since equal hashes can span pages. */
  private firstPageFor(hash: number): number {
    let low = 0;
    let high = this.fences.length;
    while (high - low > 1) {
      const middle = (low + high) >>> 1;
      if ((this.fences[middle] ?? 0) < hash) low = middle;
      else high = middle;
    }
    return low;
  }
}
