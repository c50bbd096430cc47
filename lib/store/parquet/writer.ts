import { createHash } from 'node:crypto';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { naming } from '../../base/errors.js';
import type { Kernel } from '../kernel/kernel.js';
import { slotAddress, TABLE_BYTES, TABLE_ROWS } from '../kernel/layout.js';
import { type Column, LABEL_COLUMNS } from '../snapshot/columns.js';
import type { Totals } from '../snapshot/manifest.js';
import { ColumnEncoder, type EncodedColumn } from './column-encoder.js';
import { type ChunkInfo, type GroupInfo, writeFooter } from './footer.js';
import { CODEC, ENCODING, PAGE, zstd } from './format.js';
import { MAGIC } from './metadata.js';
import { ThriftWriter } from './thrift.js';

export interface WrittenFile extends Totals {
  size: number;
  sha256: string;
  /** For each column, in order. */
  nulls: number[];
  memoryBytes: number[];
}

/** Rows in kernel memory: the address of an array of their addresses. */
export interface RowList {
  list: number;
  count: number;
}

const FLUSH_BYTES = 1 << 20;

/** Writes rows of the kernel as Parquet files, one after another, with one page a column in each row group. */
export class ParquetWriter {
  private readonly kernel: Kernel;
  private readonly columns: readonly Column[];
  private readonly isSorted: boolean;
  private readonly encoder: ColumnEncoder;
  private readonly table: number;
  private readonly labelSet: number;
  private readonly totals: number;
  private readonly out: ThriftWriter = new ThriftWriter();
  private flushed: number = 0;

  constructor(kernel: Kernel, columns: readonly Column[], isSorted: boolean) {
    this.kernel = kernel;
    this.columns = columns;
    this.isSorted = isSorted;
    this.encoder = new ColumnEncoder(kernel);
    this.table = kernel.allocate(TABLE_BYTES);
    this.labelSet = kernel.allocate(labelSlots(TABLE_ROWS) * 8);
    this.totals = kernel.allocate(48);
  }

  write(path: string, lists: Iterable<RowList>): WrittenFile {
    const { kernel, out, totals } = this;
    const groups: GroupInfo[] = [];
    kernel.bytes.fill(0, totals, totals + 48);
    this.flushed = 0;
    out.length = 0;
    out.raw(MAGIC);
    const hash = createHash('sha256');
    const fd = openSync(path, 'wx');
    const flush = (): void => {
      naming(path, () => writeFileSync(fd, out.written()));
      hash.update(out.written());
      this.flushed += out.length;
      out.length = 0;
    };
    try {
      for (const { list, count } of lists) {
        for (let done = 0; done < count; ) {
          const group = this.writeGroup(list + done * 4, Math.min(count - done, TABLE_ROWS));
          groups.push(group);
          done += group.rows;
          if (out.length >= FLUSH_BYTES) flush();
        }
      }
      writeFooter(out, this.columns, groups);
      flush();
    } finally {
      naming(path, () => closeSync(fd));
    }
    return this.summarize(groups, hash.digest('hex'));
  }

  private writeGroup(list: number, count: number): GroupInfo {
    const { kernel, table, labelSet } = this;
    const slots = labelSlots(count);
    kernel.bytes.fill(0, labelSet, labelSet + slots * 8);
    const rows = kernel.wasm.transpose(list, count, table, labelSet, slots, this.totals);
    const chunks = this.columns.map((column) =>
      this.writeChunk(column, this.encoder.encode(column, slotAddress(table, column), rows, this.isSorted), rows),
    );
    return { rows, chunks };
  }

  private writeChunk(column: Column, encoded: EncodedColumn, rows: number): ChunkInfo {
    const { out } = this;
    const { encoding, dictionary, compresses, nulls, memoryBytes, range } = encoded;
    const start = this.flushed + out.length;
    let saved = 0;
    const writePage = (type: number, data: Buffer, describe: () => unknown): void => {
      const stored = compresses ? zstd(data, encoding) : data;
      saved += data.length - stored.length;
      out.message(() =>
        out
          .i32(1, type)
          .i32(2, data.length)
          .i32(3, stored.length)
          .struct(5 + type, describe),
      );
      out.raw(stored);
    };
    if (dictionary)
      writePage(PAGE.dictionary, dictionary.data, () => out.i32(1, dictionary.size).i32(2, ENCODING.plain));
    const dataStart = this.flushed + out.length;
    writePage(PAGE.data, encoded.data, () =>
      out.i32(1, rows).i32(2, encoding).i32(3, ENCODING.rle).i32(4, ENCODING.rle),
    );
    const storedBytes = this.flushed + out.length - start;
    const codec = compresses ? CODEC.zstd : CODEC.none;
    return {
      column,
      encoding,
      codec,
      start,
      dataStart,
      storedBytes,
      plainBytes: storedBytes + saved,
      nulls,
      memoryBytes,
      range,
    };
  }

  private summarize(groups: GroupInfo[], sha256: string): WrittenFile {
    const { kernel, totals } = this;
    const byColumn = (key: 'nulls' | 'memoryBytes'): number[] =>
      this.columns.map((_, at) => groups.reduce((sum, group) => sum + (group.chunks[at]?.[key] ?? 0), 0));
    return {
      rows: groups.reduce((sum, group) => sum + group.rows, 0),
      size: this.flushed,
      sha256,
      bytes: String(kernel.wideAt(totals)),
      kballoc: String(kernel.wideAt(totals + 16)),
      directories: kernel.bytes.readUInt32LE(totals + 32),
      unusualTimes: kernel.bytes.readUInt32LE(totals + 40),
      nulls: byColumn('nulls'),
      memoryBytes: byColumn('memoryBytes'),
    };
  }
}

/** A power of two above the labels that each row can bring. */
function labelSlots(rows: number): number {
  return 2 ** (32 - Math.clz32(rows * (LABEL_COLUMNS.length + 1)));
}
