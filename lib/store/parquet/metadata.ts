// Reads a Parquet file's footer. It loads no compressor, so that any command can afford it.
import { fstatSync } from 'node:fs';
import { readAt, withFile } from '../../base/files.js';
import type { Column } from '../snapshot/columns.js';
import { ThriftReader } from './thrift.js';

export const MAGIC: Buffer = Buffer.from('PAR1');

// Structs of parquet.thrift, by field id.
type ColumnMetaData = { 3: [Column]; 4: number; 7: number; 9: number; 11?: number; 12?: { 5?: string; 6?: string } };
type FileMetaData = { 2: { 4: Column }[]; 4: { 1: { 3: ColumnMetaData }[]; 3: number }[]; 6: string };

/** One column of one row group. */
export interface Chunk {
  column: Column;
  codec: number;
  start: number;
  storedBytes: number;
  /** The range of its values as strings of bytes, where recorded. */
  low?: string;
  high?: string;
}

export interface Metadata {
  writer: string;
  columns: Column[];
  groups: { rows: number; chunks: Chunk[] }[];
}

export function readMetadata(fd: number): Metadata {
  const end = fstatSync(fd).size - 8;
  const tail = readBytes(fd, end, 8);
  if (!tail.subarray(4).equals(MAGIC)) throw new RangeError('no Parquet footer');
  const length = tail.readUInt32LE();
  const footer = new ThriftReader(readBytes(fd, end - length, length)).message<FileMetaData>();
  const { 2: schema, 4: groups, 6: writer } = footer;
  return {
    writer,
    // The first element is the schema's root.
    columns: schema.slice(1).map(({ 4: name }) => name),
    groups: groups.map(({ 1: chunks, 3: rows }) => ({ rows, chunks: chunks.map(({ 3: chunk }) => chunkOf(chunk)) })),
  };
}

function chunkOf(chunk: ColumnMetaData): Chunk {
  const { 3: names, 4: codec, 7: storedBytes, 9: dataStart, 11: dictionaryStart, 12: statistics = {} } = chunk;
  const { 5: high, 6: low } = statistics;
  return { column: names[0], codec, start: dictionaryStart ?? dataStart, storedBytes, low, high };
}

/** Undefined if the file is missing or damaged, which whoever reads its rows will report. */
export function columnsIn(path: string): Column[] | undefined {
  try {
    return withFile(path, 'r', readMetadata).columns;
  } catch {
    return undefined;
  }
}

export function readBytes(fd: number, position: number, length: number): Buffer {
  if (position < 0) throw new RangeError('a position before the start of the file');
  const bytes = Buffer.allocUnsafe(length);
  if (readAt(fd, bytes, position) < length) throw new RangeError('the file ends early');
  return bytes;
}
