import { findAllocation, limitsWithin } from '../../base/host/allocation.js';
import { withExecutor } from '../../base/host/executor.js';
import { lock, tryLock } from '../../base/posix/lock.js';
import { type PolicyJob, type PolicyOutcome, scanLockPath } from './job.js';
import { type Placement, runPolicyJob } from './run-job.js';

/** Runs the job in this process, once no other scan of its directory runs. */
export async function runJobHere(job: PolicyJob, placement: Placement, signal: AbortSignal): Promise<PolicyOutcome> {
  const free = tryLock(scanLockPath(job));
  if (!free) placement.echo?.(`Waiting for another scan of ${job.path} to end.`);
  const held = free ?? (await lock(scanLockPath(job), 'exclusive', signal));
  try {
    return await withExecutor(limitsWithin(findAllocation()), signal, (executor) =>
      runPolicyJob(job, placement, executor),
    );
  } finally {
    held.release();
  }
}
