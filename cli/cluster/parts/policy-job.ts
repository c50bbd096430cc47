// What `submit-pol-job` and `run-submit-pol-job` share. Neither needs Temporal.
import { randomId } from '../../../lib/base/files.js';
import { findMmapplypolicy } from '../../../lib/pipeline/gpfs/detect.js';
import { type JobChoices, policyJob } from '../../../lib/pipeline/gpfs/job.js';
import { modeFor } from '../../../lib/pipeline/gpfs/mode.js';
import { submitPolicyJob } from '../../../lib/pipeline/gpfs/submit-job.js';
import { summarizeOutcome } from '../../../lib/pipeline/gpfs/summary.js';
import { usesSlurm } from '../../../lib/pipeline/slurm/commands.js';
import { scanResources } from '../../../lib/pipeline/slurm/site-resources.js';
import { jobLogPath } from '../../../lib/pipeline/slurm/submit.js';
import type { Context } from '../../../lib/site/context.js';
import type { CommonFlags } from '../../shared/command.js';
import { type ScanJobFlags, scanResourcesOf } from '../../shared/job-flags.js';
import { note } from '../../shared/output.js';
import { type ListFlags, printPolicySummary } from '../../shared/policy-job-flags.js';
import { interruptible } from '../../shared/signals.js';
import { printSubmitted } from './batch.js';

export interface PolicyJobFlags extends CommonFlags, ListFlags, ScanJobFlags {
  slurm?: boolean;
}

export interface LogPlace {
  folder: string;
  /** Gives the path under which the caller finds the log. */
  show?(log: string): string;
}

/** Submits the job and returns. Without Slurm, it does the job here. */
export async function startPolicyJob(
  context: Context,
  flags: PolicyJobFlags,
  choices: Omit<JobChoices, 'id' | 'prefix'>,
  logs: LogPlace,
): Promise<void> {
  const job = policyJob(context, { ...choices, id: randomId(), prefix: flags.logPrefix });
  if (await usesSlurm(context.site.slurm, flags.slurm)) {
    // Better now than in the log of a job that has waited for hours.
    const { notes } = await modeFor(job, job.gpfs.enabled ?? findMmapplypolicy(job.gpfs) !== undefined);
    for (const text of notes) note(`warning: ${text}`);
    const submitted = await submitPolicyJob(
      job,
      scanResources(context.site, job.device, scanResourcesOf(flags)),
      logs.folder,
    );
    const log = jobLogPath(logs.folder, submitted);
    return printSubmitted(submitted, logs.show?.(log) ?? log, flags.json);
  }
  if (flags.slurm === undefined) note('No Slurm is in use, so the scan runs here.');
  const { runJobHere } = await import('../../../lib/pipeline/gpfs/run-here.js');
  const outcome = await interruptible((signal) => runJobHere(job, { echo: note }, signal));
  if (outcome) printPolicySummary(summarizeOutcome(job, outcome), flags.json);
}
