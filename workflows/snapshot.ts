import { proxyActivities } from '@temporalio/workflow';
import type { SnapshotActivities } from '../activities/snapshot.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';
import { fanOut } from './fan-out.js';
import { tryGpu } from './gpu.js';
import { notify } from './outcome.js';
import { workerJobs } from './worker-jobs.js';

type Used = RunSummary['used'];

/** From a run's listing to a published snapshot with its churn. `used` names the drivers that made the listing. */
export async function snapshot(run: ActiveRun, used: Used = {}): Promise<RunSummary> {
  // These workers stay for the report and the pruning too.
  await run.guardWith(workerJobs(run, 'cpu'));
  const summary = await run.step(() => buildAndPublish(run, used));
  if (run.gpuWarning) summary.warnings.push(run.gpuWarning);
  // No released history has alerts, so this needs no patch.
  if (summary.alerts) await notify({ event: 'warning', device: summary.device, message: summary.alerts.join(' ') });
  return summary;
}

async function buildAndPublish(run: ActiveRun, used: Used): Promise<RunSummary> {
  const { progress } = run;
  const { id, keepFlat, heartbeatSeconds } = run.handle;
  const cpu = proxyActivities<SnapshotActivities>(longWork('cpu', heartbeatSeconds));
  const spread = (count: number, work: (from: number, to: number) => Promise<number>): Promise<void> =>
    fanOut(count, async (from, to) => progress.advance(await work(from, to)));

  progress.enter('split');
  const listing = await cpu.splitListing(id);

  progress.enter('convert', { total: listing.bytes, unit: 'bytes' });
  await spread(listing.units, (from, to) => cpu.convertChunks(id, from, to));

  progress.enter('plan');
  let partition = await cpu.planPartition(id, true);
  // No released history has groups, so this needs no patch.
  while ('groups' in partition) {
    progress.enter('merge', { total: partition.groups, unit: 'groups' });
    await spread(partition.groups, (from, to) => cpu.mergeSpills(id, from, to));
    progress.enter('plan');
    partition = await cpu.planPartition(id);
  }
  progress.enter('partition', { total: partition.changedRows, unit: 'rows' });
  await spread(partition.batches, (from, to) => cpu.writePartition(id, from, to));

  if (keepFlat) {
    progress.enter('flat');
    await spread(listing.units, (from, to) => cpu.writeFlat(id, from, to));
  }

  // This repeats only if another run changes the neighbouring snapshots meanwhile.
  while (true) {
    progress.enter('plan');
    const churn = await cpu.planChurn(id);
    progress.enter('churn', { total: churn.rows, unit: 'rows' });
    const gpu = churn.needsCpu ? { isComplete: false, place: 'CPU' } : await tryGpu(run, churn);
    if (!gpu.isComplete) await spread(churn.batches, (from, to) => cpu.compareLeaves(id, churn.key, from, to));

    progress.enter('publish');
    const summary = await cpu.publishSnapshot(id, churn.key);
    if (!summary) continue;
    const hasCompared = summary.churn ?? summary.sinceReplaced ?? summary.corrected;
    return {
      ...summary,
      seconds: progress.seconds(),
      used: { ...summary.used, ...used, ...(hasCompared && { churn: gpu.place }) },
    };
  }
}
