// Field ids are those of parquet.thrift.
import { ENCODING, STORED_TYPES, type StoredColumn, TYPE, WRITER_NAME } from './format.js';
import { MAGIC } from './metadata.js';
import type { ThriftWriter } from './thrift.js';

export interface ChunkInfo {
  column: StoredColumn;
  encoding: number;
  codec: number;
  start: number;
  dataStart: number;
  storedBytes: number;
  plainBytes: number;
  nulls: number;
  memoryBytes: number;
  range?: [Buffer, Buffer];
}

export interface GroupInfo {
  rows: number;
  chunks: ChunkInfo[];
}

const NAMES = Object.fromEntries(Object.keys(STORED_TYPES).map((name) => [name, Buffer.from(name)])) as Record<
  StoredColumn,
  Buffer
>;
const OPTIONAL = 1;
const CONVERTED = { utf8: 0, uint64: 14 } as const;

export function writeFooter(out: ThriftWriter, columns: readonly StoredColumn[], groups: GroupInfo[]): void {
  const start = out.length;
  const rows = groups.reduce((sum, group) => sum + group.rows, 0);
  out.message(() =>
    out
      .i32(1, 2)
      .structList(2, [undefined, ...columns], (column) =>
        column ? writeSchema(out, column) : out.binary(4, Buffer.from('schema')).i32(5, columns.length),
      )
      .i64(3, rows)
      .structList(4, groups, (group) => writeGroup(out, group))
      .binary(6, Buffer.from(WRITER_NAME))
      // Readers trust a column's range only if its order is declared.
      .structList(7, columns, () => out.struct(1)),
  );
  const length = Buffer.allocUnsafe(4);
  length.writeUInt32LE(out.length - start);
  out.raw(length).raw(MAGIC);
}

function physicalType(column: StoredColumn): number {
  const type = STORED_TYPES[column];
  if (type === 'VARCHAR' || type === 'BLOB') return TYPE.byteArray;
  return type === 'DOUBLE' ? TYPE.double : TYPE.int64;
}

function writeSchema(out: ThriftWriter, column: StoredColumn): void {
  out.i32(1, physicalType(column)).i32(3, OPTIONAL).binary(4, NAMES[column]);
  const type = STORED_TYPES[column];
  if (type === 'VARCHAR') out.i32(6, CONVERTED.utf8).struct(10, () => out.struct(1));
  if (type === 'UBIGINT') out.i32(6, CONVERTED.uint64);
  // Microseconds without a zone, as in rc-gpfs's files: every reader then shows UTC, wherever it runs.
  if (type === 'TIMESTAMP')
    out.struct(10, () => out.struct(8, () => out.bool(1, false).struct(2, () => out.struct(2))));
}

function writeGroup(out: ThriftWriter, { rows, chunks }: GroupInfo): void {
  const plainBytes = chunks.reduce((sum, chunk) => sum + chunk.plainBytes, 0);
  out
    .structList(1, chunks, (chunk) => out.i64(2, 0).struct(3, () => writeChunk(out, chunk, rows)))
    .i64(2, plainBytes)
    .i64(3, rows);
}

function writeChunk(out: ThriftWriter, chunk: ChunkInfo, rows: number): void {
  const hasDictionary = chunk.encoding === ENCODING.dictionary;
  out
    .i32(1, physicalType(chunk.column))
    .i32List(2, hasDictionary ? [ENCODING.plain, ENCODING.rle, chunk.encoding] : [ENCODING.rle, chunk.encoding])
    .binaryList(3, [NAMES[chunk.column]])
    .i32(4, chunk.codec)
    .i64(5, rows)
    .i64(6, chunk.plainBytes)
    .i64(7, chunk.storedBytes)
    .i64(9, chunk.dataStart);
  if (hasDictionary) out.i64(11, chunk.start);
  out.struct(12, () => {
    out.i64(3, chunk.nulls);
    if (chunk.range) out.binary(5, chunk.range[1]).binary(6, chunk.range[0]);
  });
}
