// Writes one part of a snapshot's roll-ups, from the tables of some of its Parquet files.
import { addDays } from '../../base/text/days.js';
import type { Kernel } from '../kernel/kernel.js';
import { RECORD_BYTES, RECORD_TEXT_BYTES, RECORDS, SLOT_BYTES, TABLE_ROWS } from '../kernel/layout.js';
import type { ColumnEncoder } from '../parquet/column-encoder.js';
import { ParquetFile } from '../parquet/file.js';
import { AGE_CLASSES, SIZE_CLASSES } from '../snapshot/classes.js';
import { ROLLUP_COLUMNS } from './columns.js';

/** What the classes of age depend on. */
export interface RollupDay {
  acq: string;
  coldDays: number;
}

/** Takes each table of one file, in order. */
export type AddTable = (table: number, rows: number) => void;

// From assembly/tallies.ts and assembly/rollup.ts.
const TALLY_BYTES = 48;
const FOLDER_BYTES = 12;
const MAX_PATH_BYTES = 1 << 20;
/** A byte that is not UTF-8 takes three as text. */
const MAX_TEXT_BYTES = 3 * MAX_PATH_BYTES;

export class RollupWriter {
  private readonly file: ParquetFile;
  private readonly records: number;
  private readonly texts: number;
  private readonly list: number;
  private readonly table: number;
  private readonly tlds: Map<string, bigint>;

  /** `tlds` are strings of bytes, empty for null. The caller must `close` the writer. */
  constructor(
    private readonly kernel: Kernel,
    encoder: ColumnEncoder,
    path: string,
    { acq, coldDays }: RollupDay,
    tlds: string[],
  ) {
    this.records = kernel.allocate(RECORDS * RECORD_BYTES);
    this.texts = kernel.allocate(RECORD_TEXT_BYTES + MAX_PATH_BYTES + MAX_TEXT_BYTES);
    this.list = kernel.allocate(RECORDS * 4);
    this.table = kernel.allocate(ROLLUP_COLUMNS.length * SLOT_BYTES);
    this.tlds = new Map(tlds.map((tld) => [tld, kernel.putSpan(tld)]));
    const ages = [coldDays, ...AGE_CLASSES.slice(1).map(({ from }) => from)];
    const times = ages.map((days) => BigInt(Date.parse(addDays(acq, 1 - days))) * 1000n);
    const bounds = BigInt64Array.from([...times, ...SIZE_CLASSES.slice(1).map(({ from }) => BigInt(from))]);
    kernel.wasm.setClassBounds(kernel.put(new Uint8Array(bounds.buffer)));
    kernel.wasm.clearRecords(this.records, this.texts);
    this.file = new ParquetFile(path, encoder, ROLLUP_COLUMNS, false);
  }

  /** Sums up one file of at most `rows` rows, whose tables `read` passes on. */
  add<T>(tld: string, rows: number, read: (addTable: AddTable) => T): T {
    const { kernel } = this;
    const { wasm } = kernel;
    return kernel.scoped(() => {
      const room = [MAX_PATH_BYTES * FOLDER_BYTES, MAX_PATH_BYTES, MAX_TEXT_BYTES];
      // The last is the hash table that merges tallies, which has up to four slots for each.
      room.push(rows * TALLY_BYTES, TABLE_ROWS * TALLY_BYTES, rows * 16);
      wasm.startRollup(this.tlds.get(tld) ?? 0n, ...room.map((bytes) => kernel.allocate(bytes)));
      const result = read((table, count) => {
        while (!wasm.rollUpTable(table, count)) this.flush();
      });
      while (!wasm.finishRollup()) this.flush();
      return result;
    });
  }

  finish(): void {
    this.flush();
    this.file.finish();
  }

  close(): void {
    this.file.close();
  }

  private flush(): void {
    const { wasm } = this.kernel;
    const count = wasm.recordCount.value;
    wasm.sortRecords(this.list);
    for (let done = 0; done < count; ) {
      const rows = wasm.tableRecords(this.list + done * 4, count - done, this.table);
      this.file.addGroup(rows, (_, at) => this.table + at * SLOT_BYTES);
      done += rows;
    }
    wasm.clearRecords(this.records, this.texts);
  }
}
