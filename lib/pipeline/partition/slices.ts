// Divides all rows into slices that fit in memory. Each slice becomes one Parquet file.

import { relative } from 'node:path';
import { batchByWeight } from '../../base/batches.js';
import type { Pulse } from '../../base/threads/task.js';
import { addHash, BLOCK_BYTES, checkTldCount, type Landmark, readSpillIndex, type Stretch } from '../convert/spill.js';
import { type Run, workPath } from '../run/run.js';

/** What the spills hold of one tld. Names and paths are strings of bytes, which JavaScript compares in byte order. */
export interface TldContent {
  tld: string;
  rows: number;
  bytes: number;
  hash: string;
  /** Evenly spaced paths, from which the bounds of slices are picked. */
  samples: string[];
}

/** The rows of one tld with `low <= path < high`. An empty bound is open. */
export interface Slice {
  tld: string;
  low: string;
  high: string;
  /** Triples of spill, start and end. They may hold a few rows outside the bounds. */
  ranges: number[];
  bytes: number;
}

/** Slices that are loaded together, and the spills that their ranges name, relative to the work folder. */
export interface Batch {
  spills: string[];
  slices: Slice[];
}

/** The cost of a file, in bytes of rows that take as long to write. */
const FILE_WEIGHT = 32 << 10;

/** Samples are held in memory, so larger spills give no more of them than this. */
const SAMPLES_PER_SPILL = 512;

export function surveySpills(spills: string[], spillBytes: number, pulse: Pulse): TldContent[] {
  const sampleEvery = Math.ceil(spillBytes / BLOCK_BYTES / SAMPLES_PER_SPILL);
  const contents = new Map<string, TldContent>();
  let seen = 0;
  for (const spill of spills) {
    for (const [tld, start, end, rows, hash, landmarks] of readSpillIndex(spill)) {
      const content = contents.get(tld) ?? { tld, rows: 0, bytes: 0, hash: '0', samples: [] };
      checkTldCount(contents.set(tld, content).size);
      content.rows += rows;
      content.bytes += end - start;
      content.hash = addHash(content.hash, hash);
      for (const [, path] of landmarks) if (seen++ % sampleEvery === 0) content.samples.push(path);
    }
    pulse.advance();
  }
  return [...contents.values()].sort((a, b) => (a.tld < b.tld ? -1 : 1));
}

export function planBatches(
  run: Run,
  contents: TldContent[],
  spills: string[],
  batchBytes: number,
  pulse: Pulse,
): Batch[] {
  // Slices come out uneven, and each also reads a little beyond its bounds in every spill.
  const all = planSlices(contents, spills, 0.75 * batchBytes, pulse);
  const names = spills.map((path) => relative(workPath(run), path));
  return batchByWeight(all, (slice) => slice.bytes + FILE_WEIGHT, batchBytes).map((slices) => {
    const places = new Map<number, number>();
    for (const { ranges } of slices) {
      for (let at = 0; at < ranges.length; at += 3) {
        const spill = ranges[at] as number;
        if (!places.has(spill)) places.set(spill, places.size);
        ranges[at] = places.get(spill) as number;
      }
    }
    return { spills: [...places.keys()].map((spill) => names[spill] as string), slices };
  });
}

function planSlices(contents: TldContent[], spills: string[], sliceBytes: number, pulse: Pulse): Slice[] {
  const slicesByTld = new Map(contents.map((content) => [content.tld, boundSlices(content, sliceBytes)]));
  spills.forEach((spill, index) => {
    for (const stretch of readSpillIndex(spill)) addRanges(slicesByTld.get(stretch[0]) ?? [], index, stretch);
    pulse.advance();
  });
  return [...slicesByTld.values()].flat();
}

function boundSlices({ tld, bytes, samples }: TldContent, sliceBytes: number): Slice[] {
  const count = Math.min(Math.ceil(bytes / sliceBytes), samples.length + 1);
  if (count > 1) samples.sort();
  const picked = Array.from(
    { length: count - 1 },
    (_, at) => samples[Math.floor(((at + 1) * samples.length) / count)] ?? '',
  );
  const lows = [...new Set(['', ...picked])];
  return lows.map((low, at) => ({ tld, low, high: lows[at + 1] ?? '', ranges: [], bytes: 0 }));
}

function addRanges(slices: Slice[], spill: number, stretch: Stretch): void {
  const [, first, last, , , landmarks, low = '', high = ''] = stretch;
  let start = first;
  let next = 0;
  for (let at = sliceHolding(slices, low); at < slices.length; at++) {
    const slice = slices[at] as Slice;
    if (high !== '' && slice.low >= high) break;
    const from = start;
    const isInside = (landmark?: Landmark): landmark is Landmark => landmark !== undefined && landmark[1] < slice.high;
    for (let landmark = landmarks[next]; isInside(landmark); landmark = landmarks[++next]) start = landmark[0];
    const end = slice.high === '' ? last : (landmarks[next]?.[0] ?? last);
    slice.ranges.push(spill, from, end);
    slice.bytes += end - from;
  }
}

function sliceHolding(slices: Slice[], path: string): number {
  let first = 0;
  for (let end = slices.length; end - first > 1; ) {
    const middle = (first + end) >> 1;
    if ((slices[middle] as Slice).low <= path) first = middle;
    else end = middle;
  }
  return first;
}
