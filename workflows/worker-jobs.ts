import { proxyActivities } from '@temporalio/workflow';
import type { RunHandle } from '../activities/run.js';
import type { WorkerJobActivities } from '../activities/worker-jobs.js';
import type { JobPool } from '../lib/pipeline/slurm/worker-jobs.js';
import { longWork } from './activity-options.js';
import type { ProgressTracker } from './progress.js';
import { guarded, pause } from './waiting.js';

/** Where the site file allows it, keeps workers of the pool in Slurm's queue while `body` runs. They leave when idle. */
export function withWorkerJobs<T>(
  run: RunHandle,
  pool: JobPool,
  progress: ProgressTracker,
  body: () => Promise<T>,
): Promise<T> {
  if (!run.jobPools?.includes(pool)) return body();
  const { staffPool } = proxyActivities<WorkerJobActivities>({
    ...longWork('gpfs', run.heartbeatSeconds),
    summary: pool,
  });
  return guarded(async () => {
    const jobs: string[] = [];
    for (let since = Date.now(), wasWaiting = false; ; await pause(since, `Workers of the pool ${pool}`)) {
      const { started, waitingFor } = await staffPool(pool, jobs);
      jobs.push(...started);
      if (waitingFor || wasWaiting) progress.explain(waitingFor);
      wasWaiting = waitingFor !== undefined;
    }
  }, body);
}
