import { readFileSync } from 'node:fs';
import type { DataType, RecordBatch, Vector } from 'apache-arrow';
import { leafFilePaths, readLeaves } from './catalog.js';
import { COLUMN_TYPES, COLUMNS, type Column } from './columns.js';
import type { Manifest } from './manifest.js';

export interface BatchSelection {
  /** Only this tld. Null is the tld of paths under no root. */
  tld?: string | null;
  columns?: readonly Column[];
}

/** The rows by tld and then by path. One file is in memory at a time. A column that a file lacks is null. */
export async function* arrowBatches(
  data: string,
  manifest: Manifest,
  { tld, columns = COLUMNS }: BatchSelection,
): AsyncGenerator<RecordBatch> {
  const [arrow, { readParquet }] = await Promise.all([import('apache-arrow'), import('parquet-wasm/node')]);
  const known = columns.filter((name) => COLUMNS.includes(name));
  for (const leaf of readLeaves(data, manifest).filter((each) => tld === undefined || each.tld === tld)) {
    for (const path of leafFilePaths(data, manifest, leaf)) {
      for (const batch of arrow.tableFromIPC(readParquet(readFileSync(path), { batchSize: 65_536 }).intoIPCStream())
        .batches) {
        const repeated = (name: Column, value: string | null): Vector =>
          arrow.vectorFromArray(new Array(batch.numRows).fill(value), arrowType(arrow, name));
        const vectorOf = (name: Column): Vector =>
          name === 'tld' ? repeated(name, leaf.tld) : (batch.getChild(name) ?? repeated(name, null));
        const children = known.flatMap((name) => vectorOf(name).data.map((each) => [name, each]));
        yield new arrow.RecordBatch(Object.fromEntries(children));
      }
    }
  }
}

function arrowType(arrow: typeof import('apache-arrow'), name: Column): DataType {
  const types = {
    VARCHAR: arrow.Utf8,
    BLOB: arrow.Binary,
    BIGINT: arrow.Int64,
    UBIGINT: arrow.Uint64,
    DOUBLE: arrow.Float64,
    TIMESTAMP: arrow.TimestampMicrosecond,
  };
  return new types[COLUMN_TYPES[name]]();
}
