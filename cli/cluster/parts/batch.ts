// What the commands with --batch share.
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { randomId } from '../../../lib/base/files.js';
import { findAllocation, limitsWithin } from '../../../lib/base/host/allocation.js';
import { withExecutor } from '../../../lib/base/host/executor.js';
import type { Limits } from '../../../lib/base/threads/budget.js';
import type { Executor } from '../../../lib/base/threads/task.js';
import type { JobRef } from '../../../lib/pipeline/slurm/queue.js';
import { siteResources } from '../../../lib/pipeline/slurm/site-resources.js';
import { type JobRequest, jobLogPath, ownCommand, submitJob } from '../../../lib/pipeline/slurm/submit.js';
import type { Context } from '../../../lib/site/context.js';
import { layered, parseSlurmName, type Resources } from '../../../lib/site/sections/slurm-resources.js';
import { type CommonFlags, flagValue } from '../../shared/command.js';
import { addJobFlags, type JobFlags } from '../../shared/job-flags.js';
import { note, print, toJson } from '../../shared/output.js';
import { interruptible } from '../../shared/signals.js';

export interface BatchFlags extends CommonFlags, JobFlags {
  batch?: boolean;
  ntasks?: number;
  cpusPerTask?: number;
  reservation?: string;
  slurmLogDir?: string;
}

export type BatchDefaults = Resources & { time: string; mem: string };

export function addBatchFlags(command: Command, defaults: BatchDefaults): Command {
  return addJobFlags(command, defaults)
    .option('--reservation <name>', 'a Slurm reservation', flagValue(parseSlurmName))
    .option('--slurm-log-dir <dir>', "where Slurm's logs go (default: the current directory)")
    .optionsGroup('Options:');
}

/** A job that runs `ilm <args>`. */
export function batchRequest(
  { site }: Context,
  flags: BatchFlags,
  defaults: BatchDefaults,
  args: string[],
): JobRequest {
  const { ntasks: tasks, cpusPerTask: cores, partition, time, mem, reservation } = flags;
  const logFolder = resolve(flags.slurmLogDir ?? '.');
  mkdirSync(logFolder, { recursive: true });
  return {
    name: `${args[0]}-${randomId()}`,
    command: ownCommand('bin/ilm.js', ...args),
    resources: layered({ nodes: 1 }, defaults, siteResources(site), {
      tasks,
      cores,
      partition,
      time,
      mem,
      reservation,
    }),
    logFolder,
  };
}

export async function submitBatch(
  context: Context,
  flags: BatchFlags,
  defaults: BatchDefaults,
  args: string[],
): Promise<void> {
  const request = batchRequest(context, flags, defaults, args);
  const job = await submitJob(context.site.slurm ?? {}, request);
  printSubmitted(job, jobLogPath(request.logFolder, job), flags.json);
}

/** Scripts that read sbatch's own sentence find it on stdout, alone. */
export function printSubmitted({ id }: JobRef, log: string, json?: boolean): void {
  print(json ? toJson({ job: id, log }) : `Submitted batch job ${id}`);
  if (!json) note(`Log: ${log}`);
}

/** Works here, within the Slurm allocation if there is one. Gives undefined if interrupted. */
export function computeHere<T>(limits: Limits, work: (executor: Executor) => Promise<T>): Promise<T | undefined> {
  return interruptible((signal) => withExecutor(limitsWithin(findAllocation(), limits), signal, work));
}
