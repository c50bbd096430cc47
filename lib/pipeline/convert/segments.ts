import { join } from 'node:path';
import type { Checksum } from '../../inventory/listing/gzip/frame.js';
import { type Run, workPath } from '../run/run.js';
import { stepResult } from '../run/step-folder.js';
import type { ListingPlan } from './plan.js';

/** The smallest amount of conversion that is saved: a piece, or one chunk's worth of lines from a stream. */
export interface Segment {
  lines: number;
  badLines: number;
  /** Lines that an exclusion dropped. */
  excluded?: number;
  /** What became of lines with a snapshot's id, in a listing that is not one of snapshots. */
  snapshotLines?: 'kept' | 'dropped';
  spills: number;
  isLast: boolean;
  /** Of the text of a piece of a divided gzip stream. */
  checksum?: Checksum;
}

export interface SavedSegment extends Segment {
  folder: string;
  file: number;
  /** The chunk as a user counts them. */
  chunk: number;
}

export function segmentFolder(run: Run, chunk: number, piece: number, segment: number): string {
  return workPath(run, `rows-${chunk}-${piece}-${segment}`);
}

/** The segments of converted chunks, in the order of the listing. */
export function savedSegments(
  run: Run,
  plan: ListingPlan,
  from: number = 0,
  to: number = plan.chunks.length,
): SavedSegment[] {
  const segments: SavedSegment[] = [];
  plan.chunks.slice(from, to).forEach(({ file, cuts }, at) => {
    for (let piece = 0; piece < cuts.length - 1; piece++) {
      for (let index = 0; index === 0 || !segments.at(-1)?.isLast; index++) {
        const folder = segmentFolder(run, from + at, piece, index);
        segments.push({ ...stepResult<Segment>(folder), folder, file, chunk: from + at + index });
      }
    }
  });
  return segments;
}

export function spillPaths({ folder, spills }: SavedSegment): string[] {
  return Array.from({ length: spills }, (_, at) => join(folder, `${at}.rows`));
}
