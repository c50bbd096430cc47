import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { range } from '../../base/batches.js';
import { readJson } from '../../base/files.js';
import { syncInBackground } from '../../base/posix/sync.js';
import { type Executor, type Pulse, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import { ParquetWriter, type WrittenFile } from '../../store/parquet/writer.js';
import { rollUpFiles } from '../../store/rollups/from-files.js';
import { RollupWriter } from '../../store/rollups/writer.js';
import { LEAF_COLUMNS } from '../../store/snapshot/columns.js';
import { seedHashes } from '../convert/spill.js';
import { type Run, workPath } from '../run/run.js';
import { doStep } from '../run/step-folder.js';
import { type Listed, loadSlices, mergeSlice } from './load.js';
import { batchFolderName, type PartitionBatch, partitionPlanFolder } from './plan.js';
import { batchRollupPath, noteRolledUp, rollupDayOf } from './rollups.js';
import type { Batch } from './slices.js';

export interface WrittenSlice extends WrittenFile {
  tld: string;
  low: string;
  /** Relative to the work folder. */
  path: string;
  listed: Listed;
}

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
    const { kept = [], ...batch } = readJson<PartitionBatch>(join(partitionPlanFolder(run), `${job.batch}.json`));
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
    const extents = loadSlices(kernel, run, { spills, slices });
    const written = slices.map((slice, at) =>
      kernel.scoped((): WrittenSlice => {
        const { listed, list, count } = mergeSlice(kernel, slice, extents[at] ?? []);
        const rows = { list, count: kernel.wasm.dropRepeats(list, count) };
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
