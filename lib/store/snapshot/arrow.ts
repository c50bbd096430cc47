import { readFileSync } from 'node:fs';
import type { RecordBatch, Vector } from 'apache-arrow';
import { range } from '../../base/batches.js';
import { leafFilePaths, readLeaves } from './catalog.js';
import { COLUMNS, type Column } from './columns.js';
import type { Manifest } from './manifest.js';

export interface BatchSelection {
  /** Only this tld. Null is the tld of paths under no root. */
  tld?: string | null;
  columns?: readonly Column[];
}

/** The rows by tld and then by path. One file is in memory at a time. */
export async function* arrowBatches(
  data: string,
  manifest: Manifest,
  { tld, columns = COLUMNS }: BatchSelection,
): AsyncGenerator<RecordBatch> {
  const [arrow, { readParquet }] = await Promise.all([import('apache-arrow'), import('parquet-wasm/node')]);
  for (const leaf of readLeaves(data, manifest).filter((each) => tld === undefined || each.tld === tld)) {
    for (const path of leafFilePaths(data, manifest, leaf)) {
      for (const batch of arrow.tableFromIPC(readParquet(readFileSync(path), { batchSize: 65_536 }).intoIPCStream())
        .batches) {
        const tlds = (): Vector =>
          arrow.vectorFromArray(
            range(0, batch.numRows).map(() => leaf.tld),
            new arrow.Utf8(),
          );
        const children = columns.flatMap(
          (name) => (name === 'tld' ? tlds() : batch.getChild(name))?.data.map((each) => [name, each]) ?? [],
        );
        yield new arrow.RecordBatch(Object.fromEntries(children));
      }
    }
  }
}
