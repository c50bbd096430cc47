import { Worker, type WorkerOptions } from '@temporalio/worker';
import { catalogueActivities } from '../activities/catalogue.js';
import { notifyActivities } from '../activities/notify.js';
import { quotaActivities } from '../activities/quotas.js';
import { deskActivities, recallActivities } from '../activities/recall.js';
import { resultActivities } from '../activities/results.js';
import { runActivities } from '../activities/run.js';
import { scrubActivities } from '../activities/scrub.js';
import { snapshotActivities } from '../activities/snapshot.js';
import type { Services } from '../activities/supervise.js';
import { moveActivities, planActivities } from '../activities/tier.js';
import { packagePath } from '../lib/base/package.js';
import { jobPools } from '../lib/pipeline/slurm/site-resources.js';
import type { Site } from '../lib/site/schema.js';
import { type PoolName, QUEUES } from '../workflows/contracts.js';
import { type WorkerKind, workerIdentity } from './identity.js';
import { workersOf } from './inspect.js';
import { jobTemporal, type Service } from './service.js';

type PoolOptions = (services: Services, service: Service) => Partial<WorkerOptions> | Promise<Partial<WorkerOptions>>;

// What only some pools need is loaded with them, since every command waits for its workers to start.
const POOLS: Record<PoolName, PoolOptions> = {
  main: (services) => ({
    activities: {
      ...runActivities(services),
      ...notifyActivities(services),
      ...planActivities(services),
      ...deskActivities(services),
      ...quotaActivities(services),
    },
    workflowBundle: { codePath: packagePath('dist/workflow-bundle.js') },
    maxCachedWorkflows: 100,
    // After a worker dies, its workflows wait this long before another may take them.
    stickyQueueScheduleToStartTimeout: '2s',
  }),
  gpfs: async (services, { client }) => {
    const [{ scanActivities }, { workerJobActivities }] = await Promise.all([
      import('../activities/scan.js'),
      import('../activities/worker-jobs.js'),
    ]);
    const isServed = async (pool: PoolName): Promise<boolean> => (await workersOf(client, QUEUES[pool])).length > 0;
    return {
      activities: {
        ...scanActivities(services),
        ...catalogueActivities(services),
        ...quotaActivities(services),
        ...workerJobActivities(services, isServed, await jobTemporal()),
      },
    };
  },
  // Two more than the threads keep them busy while activities start and sync, and leave the rest to other workers.
  cpu: (services) => ({
    activities: { ...snapshotActivities(services), ...resultActivities(services) },
    maxConcurrentActivityTaskExecutions: services.threads.budget.threads + 2,
  }),
  // One activity's allocator takes the whole device.
  gpu: async (services) => ({
    activities: (await import('../activities/gpu.js')).gpuActivities(services),
    maxConcurrentActivityTaskExecutions: 1,
    maxConcurrentActivityTaskPolls: 1,
  }),
  // Each batch moves many files at once.
  hsm: (services) => ({
    activities: { ...moveActivities(services), ...recallActivities(services), ...scrubActivities(services) },
    maxConcurrentActivityTaskExecutions: 8,
  }),
};

/** Where runs start their own `cpu` workers as Slurm jobs, a command submits those instead of computing itself. */
export function poolsOfCommand(site: Site, needed: PoolName[]): PoolName[] {
  return jobPools(site).length === 0 || !needed.includes('cpu')
    ? needed
    : [...new Set<PoolName>([...needed, 'gpfs'])].filter((pool) => !jobPools(site).includes(pool));
}

export interface RunningPools {
  /** Settles when the workers have stopped, and rejects if one fails. */
  stopped: Promise<void>;
  /** Activities that outlast `shutdownGraceTime` are cancelled and left to a later worker. */
  stop(): Promise<void>;
}

export async function startPools(
  service: Service,
  services: Services,
  pools: PoolName[],
  kind: WorkerKind,
  common: Partial<WorkerOptions> = {},
): Promise<RunningPools> {
  const created = pools.map(async (pool) => {
    const options = await POOLS[pool](services, service);
    return Worker.create({
      connection: service.connection,
      namespace: service.namespace,
      taskQueue: QUEUES[pool],
      identity: workerIdentity(kind),
      // Cancellation and progress both travel with heartbeats.
      maxHeartbeatThrottleInterval: '1s',
      maxConcurrentActivityTaskPolls: 2,
      ...common,
      ...options,
    });
  });
  const workers = await Promise.all(created);
  const runs = workers.map((worker) => worker.run());
  return {
    stopped: runs.length > 0 ? Promise.all(runs).then(() => {}) : new Promise(() => {}),
    async stop(): Promise<void> {
      for (const worker of workers) if (worker.getState() === 'RUNNING') worker.shutdown();
      await Promise.allSettled(runs);
    },
  };
}
