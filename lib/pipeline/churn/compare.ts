// Compares two sorted leaves by merging them, one row group of each at a time.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withFile } from '../../base/files.js';
import type { Pulse } from '../../base/threads/task.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import { SLOTS, slotAddress, TABLE_ROWS } from '../../store/kernel/layout.js';
import { type RowGroup, readRowGroups, TableReader } from '../../store/parquet/reader.js';
import type { Column } from '../../store/snapshot/columns.js';
import { type BlindSpots, blindSpotTest } from '../../store/snapshot/coverage.js';
import { type ChurnCounts, countsAsText, identityOf } from './counts.js';
import type { ChurnBatch, Unit } from './units.js';

export interface UnitResult {
  tld: string | null;
  counts: ChurnCounts<string>;
  /** How much this unit added to the batch's file of created marks. */
  markBytes: number;
}

/** A mark identifies a created or deleted file, so that moves can be found across tlds. See kernel/assembly/churn.ts. */
export const MARK_BYTES = 24;
export const TALLY_BYTES = 24;

const COMPARED: Column[] = ['path', 'path_bytes', 'size', 'access', 'modify', 'uid', 'gid', 'pool', 'mode', 'misc'];

/** Leaves the marks in the files `created` and `deleted` in `folder`. Progress counts rows. */
export function compareUnits(
  { units, attributes, ignored }: ChurnBatch,
  folder: string,
  pulse: Pulse,
): Promise<UnitResult[]> {
  return withKernel((kernel) => {
    const identity = identityOf(attributes);
    const columns: Column[] = identity ? [...COMPARED, 'inode', identity] : COMPARED;
    const tallies = kernel.allocate(6 * TALLY_BYTES);
    kernel.wasm.startChurn(tallies, identity ? SLOTS.indexOf(identity) : -1);
    return withFile(join(folder, 'deleted'), 'wx', (deleted) =>
      withFile(join(folder, 'created'), 'wx', (created) => {
        const earlier = new Cursor(kernel, columns, deleted, pulse, ignored);
        const later = new Cursor(kernel, columns, created, pulse, ignored);
        return units.map((unit) =>
          kernel.scoped(() => {
            kernel.bytes.fill(0, tallies, tallies + 6 * TALLY_BYTES);
            earlier.open(unit.earlier, unit);
            later.open(unit.later, unit);
            merge(kernel, earlier, later);
            return { tld: unit.tld, counts: countsAsText(readTallies(kernel, tallies)), markBytes: later.markBytes };
          }),
        );
      }),
    );
  });
}

function merge({ wasm }: Kernel, earlier: Cursor, later: Cursor): void {
  while ([earlier.hasRows(), later.hasRows()].includes(true)) {
    wasm.compareRows(earlier.row, earlier.end, later.row, later.end, earlier.marks, later.marks);
    earlier.moveTo(wasm.earlierCursor.value, wasm.deletedMarks.value);
    later.moveTo(wasm.laterCursor.value, wasm.createdMarks.value);
  }
}

function readTallies(kernel: Kernel, tallies: number): ChurnCounts {
  const count = (at: number): bigint => kernel.bytes.readBigInt64LE(tallies + at * TALLY_BYTES);
  const bytes = (at: number): bigint => kernel.wideAt(tallies + at * TALLY_BYTES + 8);
  return {
    created: count(0),
    created_bytes: bytes(0),
    deleted: count(1),
    deleted_bytes: bytes(1),
    modified: count(2),
    modified_bytes: bytes(2),
    modified_bytes_net: bytes(2) - bytes(3),
    total: count(0) + count(1) + count(2),
    accessed: count(4),
    accessed_bytes: bytes(4),
    metadata_changed: count(5),
    moved: 0n,
    moved_bytes: 0n,
  };
}

/** One side of the merge. */
class Cursor {
  row: number = 0;
  end: number = 0;
  markBytes: number = 0;
  readonly marks: number;
  private groups: RowGroup[] = [];
  private low: bigint = 0n;
  private high: bigint | undefined;
  private readonly reader: TableReader;
  private readonly kernel: Kernel;
  private readonly marksFd: number;
  private readonly pulse: Pulse;
  private readonly isIgnored?: (path: string) => boolean;

  constructor(kernel: Kernel, columns: Column[], marksFd: number, pulse: Pulse, ignored?: BlindSpots) {
    this.isIgnored = ignored && blindSpotTest(ignored);
    this.kernel = kernel;
    this.marksFd = marksFd;
    this.pulse = pulse;
    this.reader = new TableReader(kernel, columns, { isRegularOnly: ignored?.specialFiles });
    this.marks = kernel.allocate(TABLE_ROWS * MARK_BYTES);
  }

  open(paths: string[], { low, high }: Unit): void {
    const overlaps = (group: RowGroup): boolean =>
      (group.high ?? low) >= low && (high === '' || (group.low ?? '') < high);
    this.groups = paths.flatMap(readRowGroups).filter(overlaps).reverse();
    this.low = this.kernel.putSpan(low);
    this.high = high === '' ? undefined : this.kernel.putSpan(high);
    this.markBytes = 0;
  }

  hasRows(): boolean {
    const { wasm } = this.kernel;
    while (this.row === this.end) {
      const group = this.groups.pop();
      if (!group) return false;
      this.reader.load(group);
      const end = this.reader.table + group.rows * 8;
      this.row = wasm.seekPath(this.reader.table, end, this.low);
      this.end = this.high === undefined ? end : wasm.seekPath(this.row, end, this.high);
      if (this.isIgnored) this.hide(this.isIgnored);
      this.pulse.advance((this.end - this.row) / 8);
    }
    return true;
  }

  /** The kernel counts no row whose mode has the lowest bit set, as a directory's has. */
  private hide(isIgnored: (path: string) => boolean): void {
    const { bytes } = this.kernel;
    for (let row = this.row; row < this.end; row += 8) {
      const cell = slotAddress(row, 'path');
      const start = bytes.readUInt32LE(cell + 4);
      if (isIgnored(bytes.toString('utf8', start, start + bytes.readUInt32LE(cell))))
        bytes.writeBigInt64LE(1n, slotAddress(row, 'mode'));
    }
  }

  moveTo(row: number, marksEnd: number): void {
    this.row = row;
    if (marksEnd > this.marks) writeFileSync(this.marksFd, this.kernel.bytes.subarray(this.marks, marksEnd));
    this.markBytes += marksEnd - this.marks;
  }
}
