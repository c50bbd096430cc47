import type { Resources } from '../../site/sections/slurm-resources.js';
import { hasEnded } from '../slurm/job-state.js';
import { type JobRef, ownJobs } from '../slurm/queue.js';
import { ownCommand, submitJob } from '../slurm/submit.js';
import { type PolicyJob, scanKey } from './job.js';

export function policyJobName(job: PolicyJob, attempt: number = 1): string {
  return `ilm-scan-${job.device}-${job.id}-${attempt}-${scanKey(job)}`;
}

export async function submitPolicyJob(
  job: PolicyJob,
  resources: Resources,
  logFolder: string,
  attempt?: number,
): Promise<JobRef> {
  // The scan lock keeps scans of one directory apart. This spares a job from waiting for it inside its allocation.
  const others = (await ownJobs(job.slurm).catch(() => []))
    .filter((other) => other.name.startsWith('ilm-scan-') && other.name.endsWith(scanKey(job)) && !hasEnded(other))
    .map(({ id }) => id);
  return submitJob(job.slurm, {
    name: policyJobName(job, attempt),
    command: ownCommand('dist/lib/pipeline/gpfs/job-main.js', JSON.stringify(job)),
    resources,
    logFolder,
    options: { dependency: others.length > 0 ? `afterany:${others.join(':')}` : undefined },
  });
}
