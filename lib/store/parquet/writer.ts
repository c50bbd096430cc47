import type { Kernel } from '../kernel/kernel.js';
import { slotAddress, TABLE_BYTES, TABLE_ROWS } from '../kernel/layout.js';
import { type Column, LABEL_COLUMNS } from '../snapshot/columns.js';
import type { Totals } from '../snapshot/manifest.js';
import { ColumnEncoder } from './column-encoder.js';
import { ParquetFile } from './file.js';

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

/** Writes rows of the kernel as Parquet files, one after another. */
export class ParquetWriter {
  private readonly kernel: Kernel;
  private readonly columns: readonly Column[];
  private readonly isSorted: boolean;
  readonly encoder: ColumnEncoder;
  private readonly table: number;
  private readonly labelSet: number;
  private readonly totals: number;

  constructor(kernel: Kernel, columns: readonly Column[], isSorted: boolean) {
    this.kernel = kernel;
    this.columns = columns;
    this.isSorted = isSorted;
    this.encoder = new ColumnEncoder(kernel);
    this.table = kernel.allocate(TABLE_BYTES);
    this.labelSet = kernel.allocate(labelSlots(TABLE_ROWS) * 8);
    this.totals = kernel.allocate(48);
  }

  /** `onTable` sees each row group before it is encoded. */
  write(path: string, lists: Iterable<RowList>, onTable?: (table: number, rows: number) => void): WrittenFile {
    const { kernel, table, totals } = this;
    kernel.bytes.fill(0, totals, totals + 48);
    const file = new ParquetFile(path, this.encoder, this.columns, this.isSorted);
    try {
      for (const { list, count } of lists) {
        for (let done = 0; done < count; ) {
          const rows = this.transpose(list + done * 4, Math.min(count - done, TABLE_ROWS));
          onTable?.(table, rows);
          file.addGroup(rows, (column) => slotAddress(table, column));
          done += rows;
        }
      }
      const sha256 = file.finish();
      return this.summarize(file, sha256);
    } finally {
      file.close();
    }
  }

  private transpose(list: number, count: number): number {
    const { kernel, table, labelSet } = this;
    const slots = labelSlots(count);
    kernel.bytes.fill(0, labelSet, labelSet + slots * 8);
    return kernel.wasm.transpose(list, count, table, labelSet, slots, this.totals);
  }

  private summarize({ groups, size }: ParquetFile<Column>, sha256: string): WrittenFile {
    const { kernel, totals } = this;
    const byColumn = (key: 'nulls' | 'memoryBytes'): number[] =>
      this.columns.map((_, at) => groups.reduce((sum, group) => sum + (group.chunks[at]?.[key] ?? 0), 0));
    return {
      rows: groups.reduce((sum, group) => sum + group.rows, 0),
      size,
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
