import { existsSync, statSync } from 'node:fs';
import { batchByWeight } from '../../base/batches.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { listingPaths, probeFile } from '../../inventory/listing/files.js';
import type { ListingFile } from '../../inventory/listing/read-text.js';
import { countSkipped } from '../../inventory/listing/skipped.js';
import { type Chunk, splitFile } from '../../inventory/listing/split.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { View } from '../../store/snapshot/view.js';
import type { Dialect } from '../dialects/dialect.js';
import { sniffDialect } from '../dialects/sniff.js';
import { type Run, workPath } from '../run/run.js';
import { doStep, stepResult } from '../run/step-folder.js';
import { findViews } from './views.js';

export interface ListingPlan {
  files: ListingFile[];
  dialect: Dialect;
  chunks: Chunk[];
  /** The first chunk of each unit of work, then the number of chunks. Small chunks share a unit. */
  units: number[];
  /** Set for a listing that is one stream. Its conversion is saved after each so many lines. */
  segmentLines?: number;
  /** How many bytes of rows to sort at a time. */
  spillBytes: number;
  /** A chunk is missing. */
  hasGap: boolean;
  /** The entries that saved output of mmapplypolicy reports as skipped. */
  skipped?: number;
  exclusions?: Exclusions;
  /** The file system snapshots that it lists in place of live files, as strings of bytes. */
  views?: View[];
  warnings: string[];
}

const MIB = 2 ** 20;
const MIN_UNIT_BYTES = 4 * MIB;
const USUAL_GZIP_RATIO = 10;
const TEXT_BYTES_PER_ROW_BYTE = 1.4;

const clamp = (value: number, low: number, high: number): number => Math.floor(Math.min(Math.max(value, low), high));

/** How much text one thread converts at a time. */
export const pieceBytesFor = (textBytes: number, spillBytes: number): number =>
  clamp(textBytes / 16, 4 * MIB, spillBytes * TEXT_BYTES_PER_ROW_BYTE);

/** A plan there replaces the first one. */
export const dividedPlanFolder = (run: Run): string => workPath(run, 'divided');

function planListing(run: Run, { pulse, memory }: TaskContext): Promise<ListingPlan> {
  return doStep(workPath(run, 'listing'), async () => {
    const { paths, warnings, hasGap } = listingPaths(run.listing);
    const files: ListingFile[] = [];
    let skipped = 0;
    for (const path of paths) {
      const file = await probeFile(path);
      files.push(file);
      skipped += await countSkipped(file, pulse);
      pulse.advance();
    }
    const sniffed = await sniffDialect(files, run, pulse);
    const found = await findViews(run, files, sniffed.dialect, pulse);
    const textBytes = files.reduce((sum, file) => sum + file.size * (file.isGzip ? USUAL_GZIP_RATIO : 1), 0);
    // Small spills sort faster, but partitioning reads from every one, so their number should stay in the hundreds.
    const spillBytes = clamp(textBytes / 400, 64 * MIB, memory);
    const pieceBytes = pieceBytesFor(textBytes, spillBytes);
    const isFolder = statSync(run.listing).isDirectory();
    const plan: ListingPlan = {
      files,
      ...sniffed,
      chunks: [],
      units: [0],
      spillBytes,
      hasGap,
      skipped,
      exclusions: run.exclusions,
      views: found.views.length > 0 ? found.views : undefined,
      warnings: [...warnings, ...sniffed.warnings, ...found.warnings],
    };
    for (const [at, file] of files.entries()) {
      const options = { chunkLines: run.chunkLines, pieceBytes, isExact: run.keepFlat };
      const chunks = isFolder ? undefined : await splitFile(file, options, pulse);
      for (const cuts of chunks ?? [[0, file.size]]) plan.chunks.push({ file: at, cuts });
      if (!isFolder && !chunks) plan.segmentLines = run.chunkLines;
    }
    for (const unit of batchByWeight(plan.chunks, ({ cuts }) => (cuts.at(-1) ?? 0) - (cuts[0] ?? 0), MIN_UNIT_BYTES)) {
      plan.units.push((plan.units.at(-1) ?? 0) + unit.length);
    }
    return plan;
  });
}

export const planListingTask: Task<Run, ListingPlan> = task(import.meta.url, planListing);

export function readListingPlan(run: Run): ListingPlan {
  return stepResult(existsSync(dividedPlanFolder(run)) ? dividedPlanFolder(run) : workPath(run, 'listing'));
}
