// Finds out whether workers that a run starts as jobs could work, before the run depends on them.
import { existsSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { optionList, type Resources, resourceOptions } from '../../site/sections/slurm-resources.js';
import { modeFor } from '../gpfs/mode.js';
import { jobOf } from '../gpfs/run-scan.js';
import { hasGpuWorker } from '../gpu/presence.js';
import type { Run } from '../run/run.js';
import { callSlurm, locate, SlurmUnavailable } from './commands.js';
import { isLoopback, nodesOfPartitions } from './nodes.js';
import { requireSlurm } from './set-up.js';
import { jobPools } from './site-resources.js';
import { ownCommand, refusalOf } from './submit.js';
import {
  type JobPool,
  type JobTemporal,
  joining,
  outOfReach,
  requireOnlyThisHost,
  workerResources,
} from './worker-jobs.js';

export interface Trial {
  /** False if nothing speaks against the jobs, but none could be tried. */
  isProven: boolean;
  text: string;
}

export const CPU_STANDS_IN = 'Churn runs on the CPU instead.';

/** A test-only job is also refused while nodes are down or a limit is reached, where a real one would wait. */
const LASTING_REFUSAL = /invalid|denied|not permitted|no partition specified/i;
const QUEUE_SECONDS = 15;
const TRIAL_MS = 90_000;
// The last line tells a command that failed on the node from a job that never ran, or was killed.
const REPORTING = ['sh', '-c', '"$@" 2>&1; echo "status $? on $(uname -n)"', 'sh'];
/** How job-trial-main.ts says that it was Temporal that it could not reach. */
const NO_TEMPORAL = 3;
const KILLED = 128;

/** Throws if the run needs workers as jobs, and those could not work. It can do without GPUs, and gives a warning then. */
export async function requireWorkerJobs(
  context: Context,
  run: Run,
  temporal: JobTemporal,
  isServed: (pool: JobPool) => Promise<boolean>,
): Promise<{ gpuWarning?: string }> {
  if (!(await makesSnapshot(context, run))) return {};
  // A GPU worker does not poll while it is busy.
  const hasWorker = async (pool: JobPool): Promise<boolean> =>
    (pool === 'gpu' && hasGpuWorker(context.data)) || isServed(pool);
  let gpuWarning: string | undefined;
  for (const pool of jobPools(context.site) as JobPool[]) {
    if (await hasWorker(pool)) continue;
    try {
      await requireSlurm(context);
      await tryWorkerJob(context, pool, temporal);
    } catch (error) {
      // A worker that started with this run may have polled only since.
      if (await hasWorker(pool)) continue;
      if (pool !== 'gpu') throw error;
      if (error instanceof InputError && !(error instanceof SlurmUnavailable))
        gpuWarning = `${error.message} ${CPU_STANDS_IN}`;
    }
  }
  return { gpuWarning };
}

async function makesSnapshot(context: Context, run: Run): Promise<boolean> {
  if (!run.scan) return true;
  // The scan itself reports a policy that cannot be read.
  const choice = await modeFor(jobOf(context, run), true).catch(() => undefined);
  return run.scan.makesSnapshot !== false && choice?.mode === 'defer';
}

export async function tryWorkerJob(context: Context, pool: JobPool, temporal: JobTemporal): Promise<Trial> {
  const { site } = context;
  const resources = workerResources(site, pool);
  if (temporal === 'embedded') await requireOnlyThisHost(site, pool, resources);
  const refusal = await refusalOf(site.slurm ?? {}, resources);
  const text = `Slurm would refuse a worker of the pool "${pool}": ${refusal}.`;
  if (refusal && LASTING_REFUSAL.test(refusal))
    throw new InputError(`${text} Change slurm.workers.${pool} in the site file.`);
  const trial = await tryReach(context, pool, temporal, resources);
  return refusal ? { isProven: false, text } : trial;
}

async function tryReach(context: Context, pool: JobPool, temporal: JobTemporal, resources: Resources): Promise<Trial> {
  const { own, others } = await nodesOfPartitions(context.site.slurm ?? {}, resources.partition);
  if (own.length > 0 && others.length === 0)
    return { isProven: true, text: `Worker jobs of the pool "${pool}" run on this host.` };
  if (temporal === 'embedded') return untried(pool, 'sinfo names none of their nodes');

  const { status, node, said } = await runTrialJob(context, temporal, resources, own);
  if (status === 0)
    return { isProven: true, text: `A job of the pool "${pool}" on ${node} reached Temporal at ${temporal.address}.` };
  if (status === NO_TEMPORAL) throw outOfReach(pool, [node], said);
  if (status < KILLED) {
    throw new InputError(
      `Worker jobs of the pool "${pool}" cannot start on ${node}: ${said}. Give the data directory, the site file, this package and Node.js the same paths on every node.`,
    );
  }
  // Only a relay on every node would make such an address right, and that takes a trial to believe.
  if (others.length > 0 && isLoopback(temporal.address.replace(/^\w+:\/\/|:\d+$/g, '')))
    throw outOfReach(pool, others, `on each of them, ${temporal.address} means the node itself`);
  return untried(pool, said);
}

function untried(pool: JobPool, reason: string): Trial {
  return { isProven: false, text: `It is not known if worker jobs of the pool "${pool}" reach Temporal: ${reason}.` };
}

/** srun gives up if no node is free soon, and its job ends with it, so nothing stays in the queue. */
async function runTrialJob(
  { data, configPath, site }: Context,
  temporal: JobTemporal,
  { partition, account, qos, reservation, gpus }: Resources,
  excluded: string[],
): Promise<{ status: number; node: string; said: string }> {
  const { slurm = {} } = site;
  if (!locate(slurm, 'srun')) return { status: KILLED, node: '', said: 'there is no srun to try that with' };
  // srun does not read sbatch's variables.
  const { env } = process;
  const options = resourceOptions({
    nodes: 1,
    mem: '512M',
    time: '2',
    gpus,
    partition: partition ?? env.SBATCH_PARTITION,
    account: account ?? env.SBATCH_ACCOUNT,
    qos: qos ?? env.SBATCH_QOS,
    reservation: reservation ?? env.SBATCH_RESERVATION,
  });
  const exclude = excluded.join(',') || undefined;
  options.push(...optionList({ 'job-name': 'ilm-trial', immediate: QUEUE_SECONDS, chdir: '/', exclude }));
  const paths = [data, configPath ?? []].flat().filter((path) => existsSync(path));
  const command = joining(temporal, ownCommand('dist/workers/job-trial-main.js', ...paths));
  const { lines, error } = await callSlurm(slurm, 'srun', ['--quiet', ...options, ...REPORTING, ...command], TRIAL_MS);
  const last = lines.findLastIndex((line) => /^status \d+ on /.test(line));
  if (last === -1) return { status: KILLED, node: '', said: error };
  const [, status, , node = ''] = lines[last]?.split(' ') ?? [];
  // Node.js follows its own errors with a stack and its version.
  const said = lines.find((line) => /^Error\b/.test(line)) ?? lines[last - 1] ?? 'the trial was killed';
  return { status: Number(status), node, said: said.replace(/\.$/, '') };
}
