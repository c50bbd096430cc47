// Workers that run as Slurm jobs, and leave when they are idle.
import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { InputError } from '../../base/errors.js';
import { randomId } from '../../base/files.js';
import { withLock } from '../../base/posix/lock.js';
import type { Context } from '../../site/context.js';
import type { Site } from '../../site/schema.js';
import { layered, optionList, type Resources, WORKER_DEFAULTS } from '../../site/sections/slurm-resources.js';
import { hasEnded } from './job-state.js';
import { nodesOfPartitions } from './nodes.js';
import { describeJob, type JobRef, ownJobs } from './queue.js';
import { siteResources } from './site-resources.js';
import { jobLogPath, ownCommand, submitJob } from './submit.js';
import { explainEnd } from './verdict.js';

export type JobPool = 'cpu' | 'gpu';

/** The Temporal that a worker's job is to join. */
export type JobTemporal = 'embedded' | { address: string; namespace: string };

export class TemporalOutOfReach extends InputError {}

export interface WorkerJob {
  pools: string[];
  resources?: Resources;
  idleSeconds?: number;
  /** Further flags of `ilm worker`. */
  flags?: string[];
  temporal?: JobTemporal;
}

export interface Staffing {
  /** The ids of the jobs that were submitted just now. */
  started: string[];
  /** Set while none of the pool's jobs runs. */
  waitingFor?: string;
}

const DEFAULT_IDLE_SECONDS = 120;

export const logFolder = (data: string): string => join(data, 'logs');

/** Options that make another `ilm` use the same data directory and site file. */
export function contextOptions({ data, configPath }: Context): string[] {
  return optionList({ data, config: configPath });
}

function namePrefix(data: string, pools: string[]): string {
  return `ilm-worker-${pools.join('+')}-${createHash('sha256').update(data).digest('hex').slice(0, 8)}-`;
}

export function workerResources(site: Site, pool: JobPool, given?: Resources): Resources {
  const { jobs: _, idle_seconds: __, ...configured } = site.slurm?.workers?.[pool] ?? {};
  return layered(WORKER_DEFAULTS, { gpus: pool === 'gpu' ? 1 : undefined }, siteResources(site), configured, given);
}

/** Names the service outright. A node that lacks this user's profile would start an embedded server of its own. */
export function joining(temporal: JobTemporal | undefined, command: string[]): string[] {
  if (typeof temporal !== 'object') return command;
  return ['env', `TEMPORAL_ADDRESS=${temporal.address}`, `TEMPORAL_NAMESPACE=${temporal.namespace}`, ...command];
}

export function outOfReach(pool: JobPool, nodes: string[], cause: string): TemporalOutOfReach {
  const named = nodes.length > 3 ? `${nodes.slice(0, 3).join(', ')} and others` : nodes.join(', ');
  return new TemporalOutOfReach(
    `Worker jobs of the pool "${pool}" can run on ${named}, and cannot reach Temporal from there: ${cause}. Set TEMPORAL_ADDRESS to a service that every node reaches, or start no workers as jobs (slurm.workers.${pool} in the site file).`,
  );
}

export async function requireOnlyThisHost(site: Site, pool: JobPool, { partition }: Resources): Promise<void> {
  const { others } = await nodesOfPartitions(site.slurm ?? {}, partition);
  if (others.length > 0) throw outOfReach(pool, others, `the embedded server listens only on ${hostname()}`);
}

export async function submitWorker(context: Context, job: WorkerJob): Promise<JobRef> {
  const { data, site } = context;
  const { pools, idleSeconds, flags = [], temporal } = job;
  const kind = pools.includes('gpu') ? 'gpu' : 'cpu';
  const resources = workerResources(site, kind, job.resources);
  if (temporal === 'embedded') await requireOnlyThisHost(site, kind, resources);
  const idle = idleSeconds ?? site.slurm?.workers?.[kind]?.idle_seconds ?? DEFAULT_IDLE_SECONDS;
  const args = [...pools.map((pool) => `--pool=${pool}`), `--idle-exit=${idle}`, ...contextOptions(context), ...flags];
  mkdirSync(logFolder(data), { recursive: true });
  return submitJob(site.slurm ?? {}, {
    name: namePrefix(data, pools) + randomId(),
    command: joining(temporal, ownCommand('bin/ilm.js', 'worker', ...args)),
    resources,
    logFolder: logFolder(data),
    // So that it drains before its time is up.
    options: { signal: 'B:TERM@60' },
  });
}

/** Tops the pool's jobs up to what the site file allows, unless other workers serve it. `earlier` are this run's jobs. */
export function staffPool(
  context: Context,
  pool: JobPool,
  earlier: string[],
  hasWorker: (pool: JobPool) => Promise<boolean>,
  temporal?: JobTemporal,
): Promise<Staffing> {
  const { data, site } = context;
  const allowed = pool === 'cpu' || pool === 'gpu' ? site.slurm?.workers?.[pool] : undefined;
  if (!site.slurm || !allowed)
    throw new InputError('The site file does not let runs start such workers: see slurm.workers.');
  const { slurm } = site;
  return withLock(join(data, 'locks', `worker-jobs-${pool}`), async () => {
    const jobs = (await ownJobs(slurm)).filter(({ name }) => name.startsWith(namePrefix(data, [pool])));
    const alive = jobs.filter((job) => !hasEnded(job));
    const isServed = await hasWorker(pool);
    if (alive.length === 0 && isServed) return { started: [] };
    const broken = jobs.find(({ id, state }) => earlier.includes(id) && /^(?:FAILED|OUT_OF_MEMORY)$/.test(state));
    if (broken && alive.length === 0) {
      throw new InputError(
        `A worker of the pool "${pool}" failed. ${explainEnd(broken, jobLogPath(logFolder(data), broken))}`,
      );
    }
    const started: string[] = [];
    while (!broken && alive.length + started.length < (allowed.jobs ?? 1)) {
      try {
        started.push((await submitWorker(context, { pools: [pool], temporal })).id);
      } catch (error) {
        // Those that were accepted can do the work, and are found again by name.
        if (alive.length + started.length === 0) throw error;
        break;
      }
    }
    if (isServed || alive.some(({ state }) => state === 'RUNNING')) return { started };
    const job = alive[0] ? describeJob(alive[0]) : `Slurm job ${started[0]} is submitted`;
    return { started, waitingFor: `waiting for a "${pool}" worker: ${job}` };
  });
}
