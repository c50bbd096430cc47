import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { range } from '../../base/batches.js';
import { readAt, readJson, withFile } from '../../base/files.js';
import { syncInBackground } from '../../base/posix/sync.js';
import { type Executor, type Pulse, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import { MIN_ROW_BYTES } from '../../store/kernel/layout.js';
import { ParquetWriter, type RowList, type WrittenFile } from '../../store/parquet/writer.js';
import { rollUpFiles } from '../../store/rollups/from-files.js';
import { RollupWriter } from '../../store/rollups/writer.js';
import { LEAF_COLUMNS } from '../../store/snapshot/columns.js';
import { addHash, damagedWork, seedHashes } from '../convert/spill.js';
import { type Run, workPath } from '../run/run.js';
import { doStep } from '../run/step-folder.js';
import { type Batch, batchFolderName, partitionPlanFolder } from './plan.js';
import { batchRollupPath, noteRolledUp, rollupDayOf } from './rollups.js';
import type { Slice } from './slices.js';

export interface WrittenSlice extends WrittenFile {
  tld: string;
  low: string;
  /** Relative to the work folder. */
  path: string;
  /** The count and hash of the rows that were read, to be checked against what conversion wrote. */
  listed: { rows: number; hash: string };
}

type Extent = [start: number, end: number];
type Job = { run: Run; batch: number };

/** Merges the batches `from` up to `to` into Parquet files. Progress counts rows. */
export async function writeBatches(run: Run, from: number, to: number, executor: Executor): Promise<void> {
  await runAll(
    executor,
    writeBatchTask,
    range(from, to).map((batch) => ({ run, batch })),
  );
  // The threads go on to other batches meanwhile. A repeated attempt syncs again, since the first may have died here.
  const folders = range(from, to).map((batch) => workPath(run, batchFolderName(batch)));
  await syncInBackground(folders.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name))));
}

async function writeBatch(job: Job, { pulse }: TaskContext): Promise<void> {
  const { run } = job;
  await doStep(workPath(run, batchFolderName(job.batch)), async (draft): Promise<WrittenSlice[]> => {
    const { kept = [], ...batch } = readJson<Batch>(join(partitionPlanFolder(run), `${job.batch}.json`));
    const sources = kept.map(({ tld, path }) => ({ tld, path: workPath(run, path) }));
    if (kept.length > 0) await rollUpFiles(sources, batchRollupPath(draft), rollupDayOf(run), pulse);
    const written = kept.length > 0 ? [] : await withKernel((kernel) => writeSlices(kernel, job, batch, draft, pulse));
    noteRolledUp(
      draft,
      [...kept, ...written].map(({ path }) => path),
    );
    return written;
  });
}

function writeSlices(
  kernel: Kernel,
  { run, batch }: Job,
  { spills, slices }: Batch,
  draft: string,
  pulse: Pulse,
): WrittenSlice[] {
  seedHashes(kernel, run.data);
  const writer = new ParquetWriter(kernel, LEAF_COLUMNS, true);
  const tlds = slices.map(({ tld }) => tld);
  const rollups = new RollupWriter(kernel, writer.encoder, batchRollupPath(draft), rollupDayOf(run), tlds);
  try {
    const extents = loadSlices(
      kernel,
      spills.map((spill) => workPath(run, spill)),
      slices,
    );
    const written = slices.map((slice, at) =>
      kernel.scoped((): WrittenSlice => {
        const { listed, ...rows } = mergeSlice(kernel, slice, extents[at] ?? []);
        const file = rollups.add(slice.tld, rows.count, (addTable) =>
          writer.write(join(draft, `${at}.parquet`), [rows], addTable),
        );
        pulse.advance(listed.rows);
        return { ...file, tld: slice.tld, low: slice.low, path: `${batchFolderName(batch)}/${at}.parquet`, listed };
      }),
    );
    rollups.finish();
    return written;
  } finally {
    rollups.close();
  }
}

export const writeBatchTask: Task<Job, void> = task(import.meta.url, writeBatch);

/** Reads one spill at a time, so the number of open files does not grow with the listing. */
function loadSlices(kernel: Kernel, spills: string[], slices: Slice[]): Extent[][] {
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
  spills.forEach((spill, at) => {
    if (!reads[at]?.length) return;
    withFile(spill, 'r', (fd) => {
      for (const { position, extent } of reads[at] ?? []) {
        const target = kernel.bytes.subarray(...extent);
        if (readAt(fd, target, position) < target.length) throw damagedWork(spill);
      }
    });
  });
  return extents;
}

function mergeSlice(kernel: Kernel, slice: Slice, extents: Extent[]): RowList & Pick<WrittenSlice, 'listed'> {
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
  return { list, count: wasm.dropRepeats(list, rows), listed: { rows, hash: addHash('0', hash) } };
}
