// Reads our own files into kernel tables, for churn and roll-ups. Everything else reads them with DuckDB or parquet-wasm.
import { zstd } from '../../base/compression/zstd.js';
import { InputError } from '../../base/errors.js';
import { withFile } from '../../base/files.js';
import type { Kernel } from '../kernel/kernel.js';
import { NULL_CELL, SLOT_BYTES, slotAddress, TABLE_BYTES, TABLE_ROWS } from '../kernel/layout.js';
import { COLUMN_TYPES, type Column, LABEL_COLUMNS } from '../snapshot/columns.js';
import { CODEC, ENCODING, PAGE, WRITER_NAME } from './format.js';
import { type Chunk, readBytes, readMetadata } from './metadata.js';
import { ThriftReader } from './thrift.js';

// A struct of parquet.thrift, by field id.
type PageHeader = { 1: number; 3: number; 5: { 2: number }; 7: { 1: number } };

export interface RowGroup {
  path: string;
  rows: number;
  chunks: Chunk[];
  /** The first and last path as strings of bytes, where recorded. */
  low?: string;
  high?: string;
}

const TEXT_ROOM = 40 << 20;
const DIRECTORY_MARKERS: Partial<Record<Column, string>> = { mode: 'd', misc: 'D' };

function reading<T>(path: string, read: (fd: number) => T): T {
  return withFile(path, 'r', (fd) => {
    try {
      return read(fd);
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).syscall) throw cause;
      throw new InputError(`${path} is damaged, or gpfs-ilm did not write it. Ingest that day's listing again.`, {
        cause,
      });
    }
  });
}

export function readRowGroups(path: string): RowGroup[] {
  return reading(path, (fd) => {
    const { writer, groups } = readMetadata(fd);
    if (writer !== WRITER_NAME) throw new RangeError(`written by ${writer}`);
    return groups.map(({ rows, chunks }) => {
      const paths = chunks.find(({ column }) => column === 'path');
      return { path, rows, chunks, low: paths?.low, high: paths?.high };
    });
  });
}

export interface ReaderOptions {
  /** Marks special files as directories are. */
  isRegularOnly?: boolean;
  /** Otherwise labels become hashes, as churn only compares them. */
  keepsLabels?: boolean;
}

/** Holds one row group at a time in `table`. A column that the file lacks is null. */
export class TableReader {
  readonly table: number;
  private readonly kernel: Kernel;
  private readonly columns: ReadonlySet<Column>;
  private readonly levels: number;
  private readonly scratch: number;
  private readonly page: number;
  private readonly paths: number;
  private readonly rawPaths: number;
  private readonly isRegularOnly: boolean;
  /** Where the dictionary of each label that is kept stays. */
  private readonly dictionaries: Map<Column, number>;

  constructor(kernel: Kernel, columns: Column[], { isRegularOnly = false, keepsLabels }: ReaderOptions = {}) {
    this.isRegularOnly = isRegularOnly;
    this.kernel = kernel;
    this.columns = new Set(columns);
    this.table = kernel.allocate(TABLE_BYTES);
    this.levels = kernel.allocate(SLOT_BYTES);
    this.scratch = kernel.allocate(SLOT_BYTES);
    this.page = kernel.allocate(TEXT_ROOM);
    this.paths = kernel.allocate(TEXT_ROOM);
    this.rawPaths = kernel.allocate(TEXT_ROOM);
    const kept = keepsLabels ? LABEL_COLUMNS.filter((name) => this.columns.has(name)) : [];
    this.dictionaries = new Map(kept.map((name) => [name, kernel.allocate(TEXT_ROOM)]));
  }

  load({ path, rows, chunks }: RowGroup): void {
    reading(path, (fd) => {
      if (rows > TABLE_ROWS) throw new RangeError('too many rows in a group');
      for (const column of this.columns) {
        const chunk = chunks.find((each) => each.column === column);
        if (chunk) this.loadChunk(chunk, readBytes(fd, chunk.start, chunk.storedBytes), rows);
        else new BigInt64Array(this.kernel.bytes.buffer, slotAddress(this.table, column), rows).fill(NULL_CELL);
      }
    });
  }

  private loadChunk({ column, codec }: Chunk, stored: Buffer, rows: number): void {
    // Exact names stay where they were read, so they need a place of their own.
    const own = column === 'path_bytes' ? this.rawPaths : this.page;
    for (const reader = new ThriftReader(stored); reader.position < stored.length; ) {
      const header = reader.message<PageHeader>();
      const body = stored.subarray(reader.position, reader.position + header[3]);
      reader.position += header[3];
      const page = (header[1] === PAGE.dictionary && this.dictionaries.get(column)) || own;
      const room = this.kernel.bytes.subarray(page, page + TEXT_ROOM);
      if (codec === CODEC.zstd) zstd.decompress(body, room);
      else room.set(body);
      if (header[1] === PAGE.dictionary) this.decodePlain(column, page, header[7][1], this.scratch);
      else this.decodePage(column, header[5][2], page, rows);
    }
  }

  private decodePage(column: Column, encoding: number, page: number, rows: number): void {
    const { wasm, bytes } = this.kernel;
    const cells = slotAddress(this.table, column);
    const count = wasm.decodeLevels(page + 4, rows, this.levels);
    const values = page + 4 + bytes.readUInt32LE(page);
    if (encoding === ENCODING.plain) this.decodePlain(column, values, count, cells);
    else if (encoding === ENCODING.deltas) wasm.decodeDeltas(values, count, cells);
    else if (encoding === ENCODING.prefixed) {
      wasm.decodePrefixed(values, count, cells, this.scratch, this.paths, this.paths + TEXT_ROOM);
    } else {
      wasm.decodeHybrid(values + 1, count, bytes.readUInt8(values), cells);
      wasm.lookUp(cells, count, this.scratch);
    }
    wasm.restoreNulls(cells, count, this.levels, rows);
  }

  private decodePlain(column: Column, from: number, count: number, cells: number): void {
    const { wasm, bytes } = this.kernel;
    const type = COLUMN_TYPES[column];
    if (type === 'VARCHAR' || type === 'BLOB') wasm.decodePlainStrings(from, count, cells);
    else bytes.copyWithin(cells, from, from + count * 8);
    if (column === 'mode' && this.isRegularOnly) this.markSpecialModes(cells, count);
    if (type === 'VARCHAR' && !this.dictionaries.has(column))
      wasm.hashLabels(cells, count, DIRECTORY_MARKERS[column]?.charCodeAt(0) ?? 0);
  }

  private markSpecialModes(spans: number, count: number): void {
    const { bytes } = this.kernel;
    for (let span = spans; span < spans + count * 8; span += 8) {
      const start = bytes.readUInt32LE(span + 4);
      if (bytes.readUInt32LE(span) > 0 && bytes[start] !== '-'.charCodeAt(0)) bytes.write('d', start);
    }
  }
}
