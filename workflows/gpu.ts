import { isCancellation, proxyActivities, rootCause, TimeoutFailure } from '@temporalio/workflow';
import type { GpuActivities } from '../activities/gpu.js';
import type { RunHandle } from '../activities/run.js';
import type { ChurnPlan } from '../lib/pipeline/churn/steps.js';
import { longWork } from './activity-options.js';
import type { ProgressTracker } from './progress.js';
import { withWorkerJobs } from './worker-jobs.js';

export interface GpuAttempt {
  isComplete: boolean;
  /** Where churn runs, for the summary. */
  place: string;
}

const NO_WORKER: GpuAttempt = { isComplete: false, place: 'CPU, as no GPU worker was free' };

/** Offers the churn to the GPU pool. Whatever goes wrong there leaves the rest of it to the CPU pool. */
export async function tryGpu(
  run: RunHandle,
  { key, batches }: ChurnPlan,
  progress: ProgressTracker,
): Promise<GpuAttempt> {
  if (run.gpuWaitSeconds === undefined || batches === 0) return { isComplete: false, place: 'CPU' };
  if (run.gpuWaitSeconds === 0) return NO_WORKER;
  const { compareOnGpu } = proxyActivities<GpuActivities>({
    ...longWork('gpu', run.heartbeatSeconds),
    scheduleToStartTimeout: run.gpuWaitSeconds * 1000,
    retry: { maximumAttempts: 1 },
  });
  try {
    const left = await withWorkerJobs(run, 'gpu', progress, () => compareOnGpu(run.id, key, batches));
    if (left === 0) return { isComplete: true, place: 'GPU' };
    return { isComplete: false, place: `${left < batches ? 'GPU and CPU' : 'CPU'}, as the GPU ran out of memory` };
  } catch (error) {
    if (isCancellation(error)) throw error;
    const { cause } = error as Error;
    if (cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START') return NO_WORKER;
    return { isComplete: false, place: `CPU, as the GPU worker failed: ${rootCause(error)?.split('\n')[0]}` };
  } finally {
    progress.explain();
  }
}
