// Brings the rows of a batch's slices into the kernel, and merges each slice.
import { range } from '../../base/batches.js';
import { readAt, withFile } from '../../base/files.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { MIN_ROW_BYTES } from '../../store/kernel/layout.js';
import type { RowList } from '../../store/parquet/writer.js';
import { addHash, damagedWork } from '../convert/spill.js';
import { type Run, workPath } from '../run/run.js';
import type { Batch, Slice } from './slices.js';

type Extent = [start: number, end: number];

/** The count and hash of the rows that were read, to be checked against what conversion wrote. */
export interface Listed {
  rows: number;
  hash: string;
}

/** Reads one spill at a time, so the number of open files does not grow with the listing. */
export function loadSlices(kernel: Kernel, run: Run, { spills, slices }: Batch): Extent[][] {
  const reads = spills.map((): { position: number; extent: Extent }[] => []);
  let next = kernel.allocate(slices.reduce((sum, slice) => sum + slice.bytes, 0));
  const extents = slices.map(({ ranges }) =>
    range(0, ranges.length / 3).map((at): Extent => {
      const [spill = 0, start = 0, end = 0] = ranges.slice(at * 3, at * 3 + 3);
      const extent: Extent = [next, next + end - start];
      reads[spill]?.push({ position: start, extent });
      next = extent[1];
      return extent;
    }),
  );
  spills.forEach((name, at) => {
    const spill = workPath(run, name);
    withFile(spill, 'r', (fd) => {
      for (const { position, extent } of reads[at] ?? []) {
        const target = kernel.bytes.subarray(...extent);
        if (readAt(fd, target, position) < target.length) throw damagedWork(spill);
      }
    });
  });
  return extents;
}

/** Lists the slice's rows in order, repeats included. */
export function mergeSlice(kernel: Kernel, slice: Slice, extents: Extent[]): RowList & { listed: Listed } {
  const { wasm } = kernel;
  const listBytes = Math.ceil(slice.bytes / MIN_ROW_BYTES) * 4;
  let [list, spare] = [kernel.allocate(listBytes), kernel.allocate(listBytes)];
  const [low, high] = [kernel.putSpan(slice.low), kernel.putSpan(slice.high)];
  let bounds = [0];
  let [rows, hash] = [0, 0n];
  for (const [start, end] of extents) {
    const count = wasm.listRows(start, end, low, high, list + rows * 4);
    if (count < 0) throw damagedWork(`tld "${Buffer.from(slice.tld, 'latin1')}"`);
    rows += count;
    hash += wasm.listedHash.value;
    if (count > 0) bounds.push(rows * 4);
  }
  for (; bounds.length > 2; [list, spare] = [spare, list]) {
    for (let at = 0; at < bounds.length - 1; at += 2) {
      const [start = 0, middle = 0, end = middle] = bounds.slice(at, at + 3);
      wasm.mergeLists(list + start, list + middle, list + end, spare + start);
    }
    bounds = bounds.filter((_, at, all) => at % 2 === 0 || at === all.length - 1);
  }
  return { list, count: rows, listed: { rows, hash: addHash('0', hash) } };
}
