import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../base/errors.js';
import { packagePath } from '../../base/package.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { optionList, type Resources, resourceOptions } from '../../site/sections/slurm-resources.js';
import { callSlurm } from './commands.js';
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
const PASSING = /timed? ?out|unable to contact|temporarily|try again|connection (?:refused|reset)|zero bytes|standby/i;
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
  const isPassing = PASSING.test(error);
  for (const pause of isPassing ? LOOK_AGAIN_MS : [0]) {
    await sleep(pause);
    const found = await findJob(settings, request.name, since).catch(() => undefined);
    if (found) return found;
  }
  if (isPassing)
    throw new SlurmUnavailable(
      `Slurm did not confirm the job ${request.name}: ${error}. It may yet show in \`squeue\`.`,
    );
  throw new InputError(
    `Slurm refused the job: ${error}. It asked for ${resourceOptions(request.resources).join(' ')}. Change the flags or [slurm] in the site file, or run without Slurm.`,
  );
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
