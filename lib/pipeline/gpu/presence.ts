// GPU workers share a lock in the data directory, so that a run learns of them without asking Temporal.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isHeld, type Lock, lock } from '../../base/posix/lock.js';
import type { Context } from '../../site/context.js';
import { jobPools } from '../slurm/site-resources.js';

const DEFAULT_WAIT_SECONDS = 120;

const lockPath = (data: string): string => join(data, 'locks', 'gpu-workers');

export function announceGpuWorker(data: string): Promise<Lock> {
  return lock(lockPath(data), 'shared');
}

export function hasGpuWorker(data: string): boolean {
  return existsSync(lockPath(data)) && isHeld(lockPath(data));
}

/** How long churn may wait for a GPU worker: 0 if none will come, and undefined at a site that has no GPUs. */
export function gpuWaitSeconds({ data, site }: Context): number | undefined {
  if (jobPools(site).includes('gpu') || hasGpuWorker(data)) return site.gpu?.wait_seconds ?? DEFAULT_WAIT_SECONDS;
  return site.gpu && (site.gpu.wait_seconds ?? 0);
}
