import { whileBeating } from '../lib/base/host/programs.js';
import { loadRun } from '../lib/pipeline/run/run.js';
import { SlurmUnavailable } from '../lib/pipeline/slurm/commands.js';
import {
  type JobPool,
  type JobTemporal,
  type Staffing,
  staffPool,
  TemporalOutOfReach,
} from '../lib/pipeline/slurm/worker-jobs.js';
import { requireWorkerJobs } from '../lib/pipeline/slurm/worker-trial.js';
import { type Services, supervised } from './supervise.js';

export interface WorkerJobActivities {
  /** Gives a reason to ask again while Slurm does not answer. */
  checkWorkerJobs(id: string): Promise<{ waitingFor?: string; gpuWarning?: string }>;
  staffPool(pool: JobPool, earlier: string[]): Promise<Staffing>;
}

export function workerJobActivities(
  services: Services,
  isServed: (pool: JobPool) => Promise<boolean>,
  temporal: JobTemporal,
): WorkerJobActivities {
  const { context } = services;
  const beating = <T>(work: () => Promise<T>): Promise<T> =>
    supervised(services, ({ pulse }) => whileBeating(pulse, work));
  return {
    checkWorkerJobs: (id) =>
      beating(async () => {
        try {
          return await requireWorkerJobs(context, loadRun(context.data, id), temporal, isServed);
        } catch (error) {
          if (!(error instanceof SlurmUnavailable)) throw error;
          return { waitingFor: error.message };
        }
      }),
    staffPool: (pool, earlier) => beating(() => staffPool(context, pool, earlier, isServed, temporal).catch(waitOut)),
  };
}

/**
 * Workers that already run are no worse for an outage, and the workflow asks again. Jobs that cannot reach Temporal
 * mean that other workers served the pool when the run began, and those may only be too busy to poll.
 */
function waitOut(error: unknown): Staffing {
  if (!(error instanceof SlurmUnavailable || error instanceof TemporalOutOfReach)) throw error;
  return { started: [], waitingFor: error.message };
}
