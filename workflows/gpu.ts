import { isCancellation, proxyActivities, rootCause, TimeoutFailure } from '@temporalio/workflow';
import type { GpuActivities } from '../activities/gpu.js';
import type { ChurnPlan } from '../lib/pipeline/churn/steps.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';
import { Guard } from './guard.js';
import { workerJobs } from './worker-jobs.js';

export interface GpuAttempt {
  isComplete: boolean;
  /** Where churn runs, for the summary. */
  place: string;
}

const NO_WORKER: GpuAttempt = { isComplete: false, place: 'CPU, as no GPU worker was free' };

/** Offers the churn to the GPU pool. Whatever goes wrong there leaves the rest of it to the CPU pool. */
export async function tryGpu(run: ActiveRun, { key, batches }: ChurnPlan): Promise<GpuAttempt> {
  const { id, gpuWaitSeconds, heartbeatSeconds } = run.handle;
  if (gpuWaitSeconds === undefined || batches === 0) return { isComplete: false, place: 'CPU' };
  // No released history has this warning, so it needs no patch.
  if (gpuWaitSeconds === 0 || run.gpuWarning) return NO_WORKER;
  const { compareOnGpu } = proxyActivities<GpuActivities>({
    ...longWork('gpu', heartbeatSeconds),
    scheduleToStartTimeout: gpuWaitSeconds * 1000,
    retry: { maximumAttempts: 1 },
  });
  const staffing = workerJobs(run, 'gpu');
  const guard = staffing && new Guard(staffing);
  const compare = (): Promise<number> => compareOnGpu(id, key, batches);
  try {
    const left = await (guard ? guard.run(compare) : compare());
    if (left === 0) return { isComplete: true, place: 'GPU' };
    return { isComplete: false, place: `${left < batches ? 'GPU and CPU' : 'CPU'}, as the GPU ran out of memory` };
  } catch (error) {
    if (isCancellation(error)) throw error;
    const { cause } = error as Error;
    if (cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START') return NO_WORKER;
    return { isComplete: false, place: `CPU, as the GPU worker failed: ${rootCause(error)?.split('\n')[0]}` };
  } finally {
    await guard?.end();
    run.progress.explain();
  }
}
