import { createHash, type Hash } from 'node:crypto';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { naming } from '../../base/errors.js';
import type { ColumnEncoder, EncodedColumn } from './column-encoder.js';
import { type ChunkInfo, type GroupInfo, writeFooter } from './footer.js';
import { CODEC, ENCODING, PAGE, type StoredColumn, zstd } from './format.js';
import { MAGIC } from './metadata.js';
import { ThriftWriter } from './thrift.js';

const FLUSH_BYTES = 1 << 20;

/** A Parquet file that is being written, with one page a column in each row group. The caller must `close` it. */
export class ParquetFile<Name extends StoredColumn = StoredColumn> {
  readonly groups: GroupInfo[] = [];
  size: number = 0;
  private readonly out: ThriftWriter = new ThriftWriter();
  private readonly hash: Hash = createHash('sha256');
  private readonly fd: number;

  constructor(
    private readonly path: string,
    private readonly encoder: ColumnEncoder,
    private readonly columns: readonly Name[],
    private readonly isSorted: boolean,
  ) {
    this.fd = openSync(path, 'wx');
    this.out.raw(MAGIC);
  }

  /** Changes the cells, whose address `cellsOf` gives. */
  addGroup(rows: number, cellsOf: (column: Name, at: number) => number): void {
    const chunks = this.columns.map((column, at) =>
      this.writeChunk(column, this.encoder.encode(column, cellsOf(column, at), rows, this.isSorted), rows),
    );
    this.groups.push({ rows, chunks });
    if (this.out.length >= FLUSH_BYTES) this.flush();
  }

  /** Gives the file's SHA-256. */
  finish(): string {
    writeFooter(this.out, this.columns, this.groups);
    this.flush();
    return this.hash.digest('hex');
  }

  close(): void {
    naming(this.path, () => closeSync(this.fd));
  }

  private flush(): void {
    const { out } = this;
    naming(this.path, () => writeFileSync(this.fd, out.written()));
    this.hash.update(out.written());
    this.size += out.length;
    out.length = 0;
  }

  private writeChunk(column: Name, encoded: EncodedColumn, rows: number): ChunkInfo {
    const { out } = this;
    const { encoding, dictionary, compresses, nulls, memoryBytes, range } = encoded;
    const start = this.size + out.length;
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
    const dataStart = this.size + out.length;
    writePage(PAGE.data, encoded.data, () =>
      out.i32(1, rows).i32(2, encoding).i32(3, ENCODING.rle).i32(4, ENCODING.rle),
    );
    const storedBytes = this.size + out.length - start;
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
}
