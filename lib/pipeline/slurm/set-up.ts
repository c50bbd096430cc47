// A missing Slurm is a mistake until a job has run from this data directory, and an outage from then on.
import { readdirSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { locate, SlurmMissing, slurmAnswers, usesSlurm } from './commands.js';
import { logFolder } from './worker-jobs.js';

/** Call this before a run has a job. Once it has one, no fault of Slurm's may end it. */
export async function requireSlurm({ data, site }: Context): Promise<void> {
  const { slurm = {} } = site;
  if (unlessMissing(() => readdirSync(logFolder(data)))?.some((name) => name.startsWith('slurm-'))) return;
  try {
    await slurmAnswers(slurm);
  } catch (cause) {
    if (!(cause instanceof SlurmMissing)) throw cause;
    // Jobs need no scontrol.
    if (locate(slurm, 'scontrol') || !locate(slurm, 'sbatch')) throw new InputError(cause.message, { cause });
  }
}

/** Whether a run's scan is a job. `wanted` is the run's own flag. */
export async function scansInJob(context: Context, wanted?: boolean): Promise<boolean> {
  if (!(await usesSlurm(context.site.slurm, wanted))) return false;
  await requireSlurm(context);
  return true;
}
