import type { Budget } from '../lib/base/threads/budget.js';
import { ThreadPool } from '../lib/base/threads/pool.js';
import { convertPieceTask } from '../lib/pipeline/convert/convert.js';
import { planListingTask } from '../lib/pipeline/convert/plan.js';
import { writeBatchTask } from '../lib/pipeline/partition/write.js';
import type { Context } from '../lib/site/context.js';
import { type PoolName, QUEUES } from '../workflows/contracts.js';
import { isResident } from './identity.js';
import { workersOf } from './inspect.js';
import { claimNamespace } from './namespace.js';
import { poolsOfCommand, startPools } from './pools.js';
import type { Service } from './service.js';

/** For a command that may have to carry on any kind of run. */
export const ALL_LOCAL_POOLS: PoolName[] = ['main', 'gpfs', 'cpu', 'hsm'];

/** Threads load these while the workflow worker starts, which leaves a core idle. */
const FIRST_TASKS = [planListingTask, convertPieceTask, writeBatchTask];

export interface LocalWorkers {
  budget: Budget;
  pools: PoolName[];
  /** By default they start unless resident workers serve the `ilm` queue. */
  wanted?: boolean;
}

/** Runs `use` with workers in this process, if the service needs them. Only for commands that start work. */
export async function withLocalWorkers<T>(
  context: Context,
  service: Service,
  local: LocalWorkers,
  use: () => Promise<T>,
): Promise<T> {
  if (!(local.wanted ?? !(await hasResidentWorkers(service)))) return use();
  await claimNamespace(context, service);
  const threads = new ThreadPool(local.budget);
  try {
    const names = local.wanted ? local.pools : poolsOfCommand(context.site, local.pools);
    if (names.includes('cpu')) threads.preload(FIRST_TASKS.map(({ module }) => module));
    const pools = await startPools(service, { context, threads }, names, 'command');
    const failed = pools.stopped.then(() => new Promise<never>(() => {}));
    return await Promise.race([use(), failed]).finally(() => pools.stop());
  } finally {
    await threads.close();
  }
}

export async function hasResidentWorkers({ client, embedded }: Service): Promise<boolean> {
  return embedded?.wasRunning !== false && (await workersOf(client, QUEUES.main)).some(isResident);
}
