import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { jobLogPath } from '../../lib/pipeline/slurm/submit.js';
import { logFolder, submitWorker } from '../../lib/pipeline/slurm/worker-jobs.js';
import type { Context } from '../../lib/site/context.js';
import { optionList, WORKER_DEFAULTS } from '../../lib/site/sections/slurm-resources.js';
import { jobTemporal } from '../../workers/service.js';
import { type PoolName, QUEUES } from '../../workflows/contracts.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { addJobFlags, JOB_HEADING, type JobFlags } from '../shared/job-flags.js';
import { print, printJson } from '../shared/output.js';
import { writableContext } from '../shared/runs/drive.js';
import { addResidentFlags, type ResidentFlags, serve } from './parts/resident.js';

interface Flags extends ResidentFlags, JobFlags {
  pool?: PoolName[];
  idleExit?: number;
  slurm?: boolean;
  cores?: number;
  gpus?: number;
}

const POOL_NAMES = Object.keys(QUEUES) as PoolName[];
const DEFAULT_POOLS: PoolName[] = ['main', 'gpfs', 'cpu', 'hsm'];

export function define(command: Command): void {
  command
    .option(
      '--pool <names...>',
      `any of ${POOL_NAMES.join(', ')} (default: all but gpu, or cpu with --slurm)`,
      addPools,
    )
    .option(
      '--idle-exit <seconds>',
      'stop after this long without work (default: never, or 120 with --slurm)',
      flagValue(parseSeconds),
    );
  addResidentFlags(command)
    .optionsGroup(JOB_HEADING)
    .option('--slurm', 'submit the worker as a job, and return')
    .option('-c, --cores <n>', `cores (default: ${WORKER_DEFAULTS.cores})`, wholeNumber(1))
    .option('--gpus <n>', 'GPUs (default: 1 for the pool gpu)', wholeNumber(0));
  addJobFlags(command, WORKER_DEFAULTS)
    .optionsGroup('Options:')
    .action(async (flags: Flags) => {
      const { cores, gpus, partition, time, mem } = flags;
      if (!flags.slurm && [cores, gpus, partition, time, mem].some((value) => value !== undefined)) {
        throw new InputError(
          '-c, -p, -t, -m and --gpus describe a job, and need --slurm. --threads and --memory size a worker here.',
        );
      }
      if (flags.slurm && flags.takeOver) throw new InputError('--take-over is for a worker here. Leave --slurm out.');
      const context = await writableContext(flags);
      if (flags.slurm) return submit(context, flags);
      const pools = flags.pool ?? DEFAULT_POOLS;
      if (pools.includes('gpu')) await (await import('../../lib/pipeline/gpu/engine.js')).checkGpu(context.site);
      await serve(context, flags, { pools, idleSeconds: flags.idleExit, onReady: () => {} });
    });
}

/** A pool may also be named by its task queue. */
function addPools(text: string, earlier: PoolName[] = []): PoolName[] {
  const parse = flagValue((given) => {
    const pool = POOL_NAMES.find((name) => name === given || QUEUES[name] === given);
    if (pool) return pool;
    throw new InputError(`The pools are ${POOL_NAMES.join(', ')}.`);
  });
  return [...new Set([...earlier, ...text.split(',').map(parse)])];
}

function parseSeconds(text: string): number {
  if (/^\d{1,9}(?:\.\d+)?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InputError('It must be a number of seconds above 0.');
}

async function submit(context: Context, flags: Flags): Promise<void> {
  const { pool: pools = ['cpu'], cores, gpus, partition, time, mem, memory, threads, drain, metrics } = flags;
  const job = await submitWorker(context, {
    pools,
    resources: { cores, gpus, partition, time, mem },
    idleSeconds: flags.idleExit,
    temporal: await jobTemporal(),
    flags: optionList({
      memory,
      threads,
      drain,
      'log-format': flags.logFormat,
      metrics: metrics && `${metrics.host}:${metrics.port}`,
    }),
  });
  const log = jobLogPath(logFolder(context.data), job);
  if (flags.json) printJson({ job: job.id, pools, log });
  else print(`Submitted batch job ${job.id}\nIt serves ${pools.join(', ')} until it is idle. Log: ${log}`);
}
