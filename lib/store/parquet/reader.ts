// Reads our own files into kernel tables, for churn. Everything else reads them with DuckDB or parquet-wasm.
import { fstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { readAt, withFile } from '../../base/files.js';
import type { Kernel } from '../kernel/kernel.js';
import { SLOT_BYTES, slotAddress, TABLE_BYTES, TABLE_ROWS } from '../kernel/layout.js';
import { COLUMN_TYPES, type Column } from '../snapshot/columns.js';
import { CODEC, ENCODING, MAGIC, PAGE, unzstd, WRITER_NAME } from './format.js';
import { ThriftReader } from './thrift.js';

// Structs of parquet.thrift, by field id.
type ColumnMetaData = { 3: [Column]; 4: number; 7: number; 9: number; 11?: number; 12: { 5?: string; 6?: string } };
type FileMetaData = { 4: { 1: { 3: ColumnMetaData }[]; 3: number }[]; 6: string };
type PageHeader = { 1: number; 3: number; 5: { 2: number }; 7: { 1: number } };

export interface RowGroup {
  path: string;
  rows: number;
  chunks: ColumnMetaData[];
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

function readBytes(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  if (position < 0 || readAt(fd, bytes, position) < length) throw new RangeError('the file ends early');
  return bytes;
}

export function readRowGroups(path: string): RowGroup[] {
  return reading(path, (fd) => {
    const end = fstatSync(fd).size - 8;
    const tail = readBytes(fd, end, 8);
    if (!tail.subarray(4).equals(MAGIC)) throw new RangeError('no Parquet footer');
    const length = tail.readUInt32LE();
    const file = new ThriftReader(readBytes(fd, end - length, length)).message<FileMetaData>();
    if (file[6] !== WRITER_NAME) throw new RangeError(`written by ${file[6]}`);
    return file[4].map((group) => {
      const chunks = group[1].map((chunk) => chunk[3]);
      return { path, rows: group[3], chunks, low: chunks[0]?.[12][6], high: chunks[0]?.[12][5] };
    });
  });
}

/** Holds one row group at a time in `table`. Labels become hashes, as churn only compares them. */
export class TableReader {
  readonly table: number;
  private readonly kernel: Kernel;
  private readonly columns: ReadonlySet<Column>;
  private readonly levels: number;
  private readonly scratch: number;
  private readonly page: number;
  private readonly paths: number;
  private readonly rawPaths: number;

  constructor(kernel: Kernel, columns: Column[]) {
    this.kernel = kernel;
    this.columns = new Set(columns);
    this.table = kernel.allocate(TABLE_BYTES);
    this.levels = kernel.allocate(SLOT_BYTES);
    this.scratch = kernel.allocate(SLOT_BYTES);
    this.page = kernel.allocate(TEXT_ROOM);
    this.paths = kernel.allocate(TEXT_ROOM);
    this.rawPaths = kernel.allocate(TEXT_ROOM);
  }

  load({ path, rows, chunks }: RowGroup): void {
    reading(path, (fd) => {
      if (rows > TABLE_ROWS) throw new RangeError('too many rows in a group');
      for (const chunk of chunks) {
        if (this.columns.has(chunk[3][0])) this.loadChunk(chunk, readBytes(fd, chunk[11] ?? chunk[9], chunk[7]), rows);
      }
    });
  }

  private loadChunk(chunk: ColumnMetaData, stored: Buffer, rows: number): void {
    const [column] = chunk[3];
    // Exact names stay where they were read, so they need a place of their own.
    const page = column === 'path_bytes' ? this.rawPaths : this.page;
    for (const reader = new ThriftReader(stored); reader.position < stored.length; ) {
      const header = reader.message<PageHeader>();
      const body = stored.subarray(reader.position, reader.position + header[3]);
      reader.position += header[3];
      this.kernel.bytes.subarray(page, page + TEXT_ROOM).set(chunk[4] === CODEC.zstd ? unzstd(body) : body);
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
    if (type === 'VARCHAR') wasm.hashLabels(cells, count, DIRECTORY_MARKERS[column]?.charCodeAt(0) ?? 0);
  }
}
