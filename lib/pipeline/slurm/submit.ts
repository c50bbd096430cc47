import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../base/errors.js';
import { packagePath } from '../../base/package.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { optionList, type Resources, resourceOptions } from '../../site/sections/slurm-resources.js';
import { callSlurm } from './commands.js';
import { isPassing } from './outage.js';
import { findJob, type JobRef, SlurmUnavailable } from './queue.js';

export interface JobRequest {
  /** Unique to this step. It is how a job is found again when its id was lost. */
  name: string;
  /** The program and its arguments. No shell reads them. */
  command: string[];
  resources: Resources;
  /** The job's working directory, which gets `slurm-<id>.out`. */
  logFolder: string;
  /** Further options of sbatch, by their long names. */
  options?: Record<string, string | undefined>;
}

/** sbatch itself tries a busy controller for two minutes. */
const SBATCH_MS = 180_000;
/** A controller that was too busy to answer may take a while to show the job. */
const LOOK_AGAIN_MS = [0, 1000, 4000];

export function jobLogPath(logFolder: string, job: JobRef): string {
  return join(logFolder, `slurm-${job.id}.out`);
}

/** The command that runs one of this package's scripts with the same Node.js. */
export function ownCommand(script: string, ...args: string[]): string[] {
  return [process.execPath, packagePath(script), ...args];
}

/** Submits the job. sbatch can fail after the controller has accepted it, so a failure is checked against the queue. */
export async function submitJob(settings: SlurmSettings, request: JobRequest): Promise<JobRef> {
  const since = new Date();
  const { lines, error } = await callSlurm(settings, 'sbatch', sbatchArguments(request), SBATCH_MS);
  // A site's own messages can surround the id.
  const [, id, cluster] = lines.map((line) => /^(\d+)(?:;([\w.-]+))?$/.exec(line)).findLast(Boolean) ?? [];
  if (id !== undefined) return { id, cluster };
  let isOutage = isPassing(error);
  for (const pause of isOutage ? LOOK_AGAIN_MS : [0]) {
    await sleep(pause);
    try {
      const found = await findJob(settings, request.name, since);
      if (found) return found;
    } catch {
      // Whatever sbatch said, it was no refusal if the queue cannot be asked either.
      isOutage = true;
    }
  }
  if (isOutage)
    throw new SlurmUnavailable(
      `Slurm did not confirm the job ${request.name}: ${error}. It may yet show in \`squeue\`.`,
    );
  throw new InputError(
    `Slurm refused the job: ${error}. It asked for ${resourceOptions(request.resources).join(' ')}. Change the flags or [slurm] in the site file, or run without Slurm.`,
  );
}

/** Why Slurm would refuse a job that asks for these. Nothing is submitted. */
export async function refusalOf(settings: SlurmSettings, resources: Resources): Promise<string | undefined> {
  const args = ['--test-only', ...resourceOptions(resources), '--wrap=true'];
  const { isOk, error } = await callSlurm(settings, 'sbatch', args);
  if (isOk) return undefined;
  if (isPassing(error)) throw new SlurmUnavailable(`Slurm does not answer: ${error}.`);
  return error;
}

function sbatchArguments({ name, command, resources, logFolder, options = {} }: JobRequest): string[] {
  // Slurm reads % and \ in a log's path as patterns, and has no way to escape the second.
  if (/[\\\n]/.test(logFolder)) {
    throw new InputError(
      `Slurm cannot write its log in ${logFolder}, which has a backslash or newline. Use another folder.`,
    );
  }
  const output = join(logFolder.replaceAll('%', '%%'), options.array ? 'slurm-%A_%a.out' : 'slurm-%j.out');
  return [
    '--parsable',
    ...optionList({ 'job-name': name, chdir: logFolder, output, 'open-mode': 'append', export: 'ALL', ...options }),
    // One layer owns retries, and it is the caller.
    '--no-requeue',
    ...resourceOptions(resources),
    packagePath('infra/slurm/job.sh'),
    ...command,
  ];
}
