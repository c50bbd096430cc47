import type { LineParser } from '../../inventory/listing/entry.js';
import { isNoise } from '../../inventory/listing/record.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { type Dialect, parserFor } from '../dialects/dialect.js';
import type { RowFilter } from './exclusions.js';
import { FastLayouts } from './fast-layout.js';
import type { LineBuffer } from './line-buffer.js';
import type { LiveRows } from './live-rows.js';
import { putRow } from './put-row.js';
import type { Segment } from './segments.js';
import { MAX_ROW_BYTES, writeSpill } from './spill.js';
import { hasSnapshotId } from './views.js';

/** After so many usual lines in a row, the next misses may teach a layout again. */
const LONG_RUN = 1000;

/** Parses lines into rows in kernel memory: quickly where a line has a known layout, and fully checked otherwise. */
export class RowBuffer {
  rows: number = 0;
  snapshotLines: Segment['snapshotLines'];
  private next: number;
  private misses: number = 0;
  private readonly start: number;
  private readonly limit: number;
  private readonly layouts: FastLayouts;
  private readonly kernel: Kernel;
  private readonly parse: LineParser;
  private readonly isCrlf: boolean;
  private readonly filter?: RowFilter;
  private readonly live?: LiveRows;

  constructor(
    kernel: Kernel,
    capacity: number,
    dialect: Dialect,
    isCrlf: boolean,
    filter?: RowFilter,
    live?: LiveRows,
  ) {
    this.live = live;
    this.filter = filter;
    this.kernel = kernel;
    this.parse = parserFor(dialect);
    // Under percent-encoding a raw carriage return is never part of a name.
    this.isCrlf = isCrlf || dialect.escaping === 'percent';
    this.layouts = new FastLayouts(kernel, dialect, this.isCrlf);
    this.start = this.next = kernel.allocate(capacity + MAX_ROW_BYTES);
    this.limit = this.start + capacity;
  }

  get isFull(): boolean {
    return this.next >= this.limit;
  }

  /** Takes lines until one deviates, and returns how many. */
  takeUsual(lines: LineBuffer, maxLines: number): number {
    if (this.layouts.isEmpty) return 0;
    const { wasm } = this.kernel;
    lines.position = wasm.parseLines(this.layouts.form, lines.position, lines.end, this.next, this.limit, maxLines);
    const taken = wasm.linesTaken.value;
    this.keep(this.live?.apply(this.next, wasm.nextRow.value) ?? wasm.nextRow.value, taken);
    if (taken >= LONG_RUN) this.misses = 0;
    return taken;
  }

  /** Takes one line of any kind, or throws MalformedLine. */
  takeAny(raw: Buffer): void {
    const line = this.isCrlf && raw.at(-1) === 13 ? raw.subarray(0, -1) : raw;
    const text = line.toString('latin1');
    if (isNoise(text)) return;
    const entry = this.parse(line);
    if (this.live) entry.path = this.live.pathOf(entry.path);
    const before = this.rows;
    this.keep(this.next + putRow(this.kernel, this.next, entry), 1);
    if (!this.live && this.snapshotLines !== 'kept' && hasSnapshotId(text))
      this.snapshotLines = this.rows > before ? 'kept' : 'dropped';
    // The layout may have changed for good. Asking ever more rarely keeps the cost low if it cannot be learned.
    const isDue = (++this.misses & (this.misses - 1)) === 0 && (this.layouts.isEmpty || this.misses > 2);
    if (isDue && this.live?.worksInPlace !== false) this.layouts.learn(text);
  }

  spill(path: string): void {
    writeSpill(this.kernel, this.start, this.next, this.rows, path);
    this.next = this.start;
    this.rows = 0;
  }

  /** Accepts the new rows that stop at `end`. */
  private keep(end: number, rows: number): void {
    const before = this.filter?.dropped ?? 0;
    this.next = this.filter?.apply(this.next, end) ?? end;
    this.rows += rows - ((this.filter?.dropped ?? 0) - before);
  }
}
