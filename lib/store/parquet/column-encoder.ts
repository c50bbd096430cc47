import type { Kernel } from '../kernel/kernel.js';
import { SLOT_BYTES } from '../kernel/layout.js';
import { ENCODING, STORED_TYPES, type StoredColumn, zstd } from './format.js';

/** One column of one row group. Its buffers are views of kernel memory, valid until the next column. */
export interface EncodedColumn {
  encoding: number;
  data: Buffer;
  dictionary?: { data: Buffer; size: number };
  compresses: boolean;
  nulls: number;
  /** The size as an Arrow array. */
  memoryBytes: number;
  range?: [Buffer, Buffer];
}

type Values = Pick<EncodedColumn, 'encoding' | 'dictionary' | 'compresses'> & { end: number };

// The widest row group: 32 MiB of rows, one more row, and the lengths.
const PAGE_ROOM = 40 << 20;
const MAX_NUMBER_DICTIONARY = 4096;
const MAX_RANGE_BYTES = 4096;
const SAMPLE_VALUES = 1024;
const MIN_COMPRESSED_BYTES = 512;

/** Picks each column's encoding from its values, since a constant uid and a random time need different ones. */
export class ColumnEncoder {
  private readonly kernel: Kernel;
  private readonly first: number;
  private readonly second: number;
  private readonly hashTable: number;
  private readonly page: number;

  constructor(kernel: Kernel) {
    this.kernel = kernel;
    this.first = kernel.allocate(SLOT_BYTES);
    this.second = kernel.allocate(SLOT_BYTES);
    this.hashTable = kernel.allocate(2 * SLOT_BYTES);
    this.page = kernel.allocate(PAGE_ROOM);
  }

  /** Changes the cells. `isSorted` allows a range for `path`. */
  encode(column: StoredColumn, cells: number, rows: number, isSorted: boolean): EncodedColumn {
    const { wasm, bytes } = this.kernel;
    const count = wasm.dropNulls(cells, rows, this.first);
    const isUniform = count === 0 || count === rows;
    const start = isUniform
      ? wasm.encodeRun(rows, BigInt(count && 1), 1, this.page + 4)
      : wasm.encodeHybrid(this.first, rows, 1, this.page + 4);
    bytes.writeUInt32LE(start - this.page - 4, this.page);
    const type = STORED_TYPES[column];
    const isString = type === 'VARCHAR' || type === 'BLOB';
    const { encoding, dictionary, compresses, end } = this.values(column, cells, count, start);
    let range: [Buffer, Buffer] | undefined;
    if (count > 0 && (type === 'BIGINT' || type === 'TIMESTAMP')) range = this.numberRange();
    if (column === 'path' && isSorted) range = this.pathRange(cells, count);
    return {
      encoding,
      dictionary,
      data: bytes.subarray(this.page, end),
      compresses: compresses && end - this.page >= MIN_COMPRESSED_BYTES,
      nulls: rows - count,
      memoryBytes: isString ? wasm.totalLength(cells, count) + 4 * rows : 8 * rows,
      range,
    };
  }

  private values(column: StoredColumn, cells: number, count: number, to: number): Values {
    const { wasm } = this.kernel;
    if (count === 0) return { encoding: ENCODING.plain, compresses: false, end: to };
    if (column === 'path') {
      const end = wasm.encodePrefixed(cells, count, this.first, this.second, to);
      return { encoding: ENCODING.prefixed, compresses: true, end };
    }
    if (column === 'path_bytes' || column === 'tld') {
      return { encoding: ENCODING.plain, compresses: true, end: wasm.encodePlainStrings(cells, count, to) };
    }
    const isLabel = STORED_TYPES[column] === 'VARCHAR';
    const limit = isLabel ? count : Math.min(count >> 3, MAX_NUMBER_DICTIONARY);
    const size = limit && wasm.buildDictionary(cells, count, limit, this.first, this.second, this.hashTable);
    if (size > 0) return this.dictionaryCodes(size, isLabel, count, to);
    if (column !== 'heat' && !this.compressesBetter(cells, count, to)) {
      return { encoding: ENCODING.deltas, compresses: false, end: wasm.encodeDeltas(cells, count, to) };
    }
    this.kernel.bytes.copyWithin(to, cells, cells + count * 8);
    return { encoding: ENCODING.plain, compresses: true, end: to + count * 8 };
  }

  private dictionaryCodes(size: number, isLabel: boolean, count: number, to: number): Values {
    const { wasm, bytes } = this.kernel;
    const width = Math.max(1, 32 - Math.clz32(size - 1));
    bytes[to] = width;
    const end = wasm.encodeHybrid(this.second, count, width, to + 1);
    const data = isLabel
      ? bytes.subarray(end, wasm.encodePlainStrings(this.first, size, end))
      : bytes.subarray(this.first, this.first + size * 8);
    return { encoding: ENCODING.dictionary, dictionary: { data, size }, compresses: true, end };
  }

  /**
   * Deltas cost a tenth of zstd's time, so zstd has to win clearly on a sample.
   * BYTE_STREAM_SPLIT would beat both, but DuckDB 1.5 reads it only for floating point.
   */
  private compressesBetter(cells: number, count: number, scratch: number): boolean {
    if (count < 2 * SAMPLE_VALUES) return false;
    const sample = cells + (count >> 1) * 8;
    const asDeltas = this.kernel.wasm.encodeDeltas(sample, SAMPLE_VALUES, scratch) - scratch;
    return (
      zstd(this.kernel.bytes.subarray(sample, sample + SAMPLE_VALUES * 8), ENCODING.plain).length < 0.85 * asDeltas
    );
  }

  private numberRange(): [Buffer, Buffer] {
    const [low, high] = [Buffer.allocUnsafe(8), Buffer.allocUnsafe(8)];
    low.writeBigInt64LE(this.kernel.wasm.lowest.value);
    high.writeBigInt64LE(this.kernel.wasm.highest.value);
    return [low, high];
  }

  private pathRange(cells: number, count: number): [Buffer, Buffer] | undefined {
    const [low, high] = [this.kernel.spanAt(cells), this.kernel.spanAt(cells + (count - 1) * 8)];
    return Math.max(low.length, high.length) > MAX_RANGE_BYTES ? undefined : [Buffer.from(low), Buffer.from(high)];
  }
}
