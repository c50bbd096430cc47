// Makes a part of the roll-ups from Parquet files that have been written already.
import type { Pulse } from '../../base/threads/task.js';
import { withKernel } from '../kernel/kernel.js';
import { ColumnEncoder } from '../parquet/column-encoder.js';
import { readRowGroups, TableReader } from '../parquet/reader.js';
import type { Column } from '../snapshot/columns.js';
import { type RollupDay, RollupWriter } from './writer.js';

export interface SourceFile {
  /** A string of bytes, empty for null. */
  tld: string;
  path: string;
}

const READ: Column[] = ['path', 'path_bytes', 'size', 'kballoc', 'access', 'modify', 'uid', 'pool', 'mode', 'misc'];

export function rollUpFiles(files: SourceFile[], to: string, day: RollupDay, pulse?: Pulse): Promise<void> {
  return withKernel((kernel) => {
    const reader = new TableReader(kernel, READ, { keepsLabels: true });
    const tlds = files.map(({ tld }) => tld);
    const writer = new RollupWriter(kernel, new ColumnEncoder(kernel), to, day, tlds);
    try {
      for (const { tld, path } of files) {
        const groups = readRowGroups(path);
        const rows = groups.reduce((sum, group) => sum + group.rows, 0);
        writer.add(tld, rows, (addTable) => {
          for (const group of groups) {
            pulse?.advance();
            reader.load(group);
            addTable(reader.table, group.rows);
          }
        });
      }
      writer.finish();
    } finally {
      writer.close();
    }
  });
}
