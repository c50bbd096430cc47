import { CancellationScope, proxyActivities } from '@temporalio/workflow';
import type { RunActivities, RunHandle } from '../activities/run.js';
import type { SnapshotActivities } from '../activities/snapshot.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { longWork } from './activity-options.js';
import { fanOut } from './fan-out.js';
import { finishRun } from './finish.js';
import { tryGpu } from './gpu.js';
import type { ProgressTracker } from './progress.js';
import { withWorkerJobs } from './worker-jobs.js';

type Used = RunSummary['used'];

/** From a run's listing to a published snapshot with its churn. `used` names the drivers that made the listing. */
export function buildSnapshot(run: RunHandle, progress: ProgressTracker, used: Used = {}): Promise<RunSummary> {
  return withWorkerJobs(run, 'cpu', progress, () => runSteps(run, progress, used));
}

async function runSteps(run: RunHandle, progress: ProgressTracker, used: Used): Promise<RunSummary> {
  const cpu = proxyActivities<SnapshotActivities>(longWork('cpu', run.heartbeatSeconds));
  const spread = (count: number, work: (from: number, to: number) => Promise<number>): Promise<void> =>
    fanOut(count, async (from, to) => progress.advance(await work(from, to)));

  progress.enter('split');
  const listing = await cpu.splitListing(run.id);

  progress.enter('convert', { total: listing.bytes, unit: 'bytes' });
  await spread(listing.units, (from, to) => cpu.convertChunks(run.id, from, to));

  progress.enter('plan');
  const partition = await cpu.planPartition(run.id);
  progress.enter('partition', { total: partition.changedRows, unit: 'rows' });
  await spread(partition.batches, (from, to) => cpu.writePartition(run.id, from, to));

  if (run.keepFlat) {
    progress.enter('flat');
    await spread(listing.units, (from, to) => cpu.writeFlat(run.id, from, to));
  }

  // This repeats only if another run changes the neighbouring snapshots meanwhile.
  for (;;) {
    progress.enter('plan');
    const churn = await cpu.planChurn(run.id);
    progress.enter('churn', { total: churn.rows, unit: 'rows' });
    const gpu = await tryGpu(run, churn, progress);
    if (!gpu.isComplete) await spread(churn.batches, (from, to) => cpu.compareLeaves(run.id, churn.key, from, to));

    progress.enter('publish');
    const summary = await cpu.publishSnapshot(run.id, churn.key);
    if (!summary) continue;
    const hasCompared = summary.churn ?? summary.sinceReplaced ?? summary.corrected;
    return finishRun(
      run,
      {
        ...summary,
        seconds: progress.seconds(),
        used: { ...summary.used, ...used, ...(hasCompared && { churn: gpu.place }) },
      },
      progress,
    );
  }
}

/** Removes the run's work files however `body` ends. */
export async function withCleanUp<T>(run: RunHandle, progress: ProgressTracker, body: () => Promise<T>): Promise<T> {
  const { closeRun } = proxyActivities<RunActivities>(longWork('main', run.heartbeatSeconds));
  try {
    return await body();
  } finally {
    progress.enter('clean up');
    await CancellationScope.nonCancellable(() => closeRun(run.id));
    progress.enter('ended');
  }
}
