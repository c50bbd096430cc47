import { patched, proxyActivities } from '@temporalio/workflow';
import type { WorkerJobActivities } from '../activities/worker-jobs.js';
import type { JobPool } from '../lib/pipeline/slurm/worker-jobs.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';
import { pause } from './waiting.js';

/** Fails the run if it needs workers as jobs, and those could not work. A scan can take hours, so this comes first. */
export async function checkWorkerJobs(run: ActiveRun): Promise<void> {
  const { handle, progress } = run;
  if (!handle.jobPools?.length || !patched('check-worker-jobs')) return;
  const activities = proxyActivities<WorkerJobActivities>(longWork('gpfs', handle.heartbeatSeconds));
  const since = Date.now();
  while (true) {
    const { waitingFor, gpuWarning } = await activities.checkWorkerJobs(handle.id);
    run.gpuWarning = gpuWarning;
    progress.explain(waitingFor);
    if (!waitingFor) return;
    await pause(since, 'Slurm does not answer');
  }
}

/** A watcher that keeps workers of the pool in Slurm's queue, where the site file allows it. They leave when idle. */
export function workerJobs({ handle, progress }: ActiveRun, pool: JobPool): (() => Promise<never>) | undefined {
  if (!handle.jobPools?.includes(pool)) return undefined;
  const { staffPool } = proxyActivities<WorkerJobActivities>({
    ...longWork('gpfs', handle.heartbeatSeconds),
    summary: pool,
  });
  return async () => {
    const since = Date.now();
    const jobs: string[] = [];
    let wasWaiting = false;
    while (true) {
      const { started, waitingFor } = await staffPool(pool, jobs);
      jobs.push(...started);
      if (waitingFor || wasWaiting) progress.explain(waitingFor);
      wasWaiting = waitingFor !== undefined;
      await pause(since, `Workers of the pool ${pool}`);
    }
  };
}
