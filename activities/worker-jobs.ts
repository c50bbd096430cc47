import { whileBeating } from '../lib/base/host/programs.js';
import { SlurmUnavailable } from '../lib/pipeline/slurm/queue.js';
import { type JobPool, type Staffing, staffPool } from '../lib/pipeline/slurm/worker-jobs.js';
import { type Services, supervised } from './supervise.js';

export interface WorkerJobActivities {
  staffPool(pool: JobPool, earlier: string[]): Promise<Staffing>;
}

export function workerJobActivities(
  services: Services,
  isServed: (pool: JobPool) => Promise<boolean>,
): WorkerJobActivities {
  return {
    staffPool: (pool, earlier) =>
      supervised(services, ({ pulse }) =>
        whileBeating(pulse, () => staffPool(services.context, pool, earlier, isServed).catch(waitOutOutage)),
      ),
  };
}

/** Workers that already run are no worse for it, and the workflow asks again. */
function waitOutOutage(error: unknown): Staffing {
  if (!(error instanceof SlurmUnavailable)) throw error;
  return { started: [], waitingFor: error.message };
}
