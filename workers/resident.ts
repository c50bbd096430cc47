// Workers that serve whatever comes, until they are told to stop or have been idle long enough.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import { InputError, unlessMissing } from '../lib/base/errors.js';
import type { Budget } from '../lib/base/threads/budget.js';
import { ThreadPool } from '../lib/base/threads/pool.js';
import { announceGpuWorker } from '../lib/pipeline/gpu/presence.js';
import type { Context } from '../lib/site/context.js';
import { type DataIdentity, identifyData } from '../lib/site/data-identity.js';
import { followSiteFile } from '../lib/site/follow.js';
import type { PoolName } from '../workflows/contracts.js';
import { ActivityWatch } from './activity-watch.js';
import type { EmbeddedOptions } from './embedded/server.js';
import { serverFiles } from './embedded/state.js';
import { type WorkerLog, workerRuntime } from './log.js';
import { type ListenAddress, type Monitor, spareAddress, startMonitor } from './monitor.js';
import { claimNamespace } from './namespace.js';
import { startPools } from './pools.js';
import { type Service, withService } from './service.js';

export interface Resident {
  pools: PoolName[];
  budget: Budget;
  log: WorkerLog;
  /** How long running activities may go on after `signal`, before they are handed to other workers. */
  drainSeconds: number;
  idleSeconds?: number;
  metrics?: ListenAddress;
  /** Makes the namespace that of this data directory, even if it was another's. */
  takeOver?: boolean;
  embedded?: EmbeddedOptions;
  /** Called once the pools are polling. */
  onReady(service: Service, monitorUrl?: string): void | Promise<void>;
}

const IDLE_POLL_MS = 200;
const DATA_POLL_MS = 1000;
const HEALTH_TIMEOUT_MS = 3000;

export async function serveResident(context: Context, resident: Resident, signal: AbortSignal): Promise<void> {
  const { log, metrics, pools } = resident;
  const sdkAddress = metrics && (await spareAddress());
  const options = {
    ...resident.embedded,
    log: (line: string): void => log('info', line),
    runtime: await workerRuntime(log, sdkAddress),
  };
  await withService(context, options, async (service) => {
    const identity = identifyData(context.data);
    await claimNamespace(context, service, {
      isLasting: resident.idleSeconds === undefined,
      takeOver: resident.takeOver,
    });
    const watch = new ActivityWatch(log);
    const threads = new ThreadPool(resident.budget);
    const presence = pools.includes('gpu') ? await announceGpuWorker(context.data) : undefined;
    let monitor: Monitor | undefined;
    try {
      const trouble = async (): Promise<string | undefined> => (signal.aborted ? 'draining' : temporalTrouble(service));
      const runningActivities = (): number => watch.running;
      if (metrics && sdkAddress)
        monitor = await startMonitor(metrics, { context, pools, sdkAddress, trouble, runningActivities });
      const running = await startPools(service, { context, threads }, pools, 'resident', {
        shutdownGraceTime: resident.drainSeconds * 1000,
        interceptors: { activity: [refreshingSite(context, log), (activity) => watch.intercept(activity)] },
      });
      const over = new AbortController();
      try {
        const serving = async (): Promise<string> => {
          await resident.onReady(service, monitor?.url);
          const check = (): void => {
            requireSameData(context.data, identity);
            if (service.embedded) requireKeeper(context.data);
          };
          return reasonToStop(watch, resident.idleSeconds, check, AbortSignal.any([signal, over.signal]));
        };
        log('info', 'Worker draining', {
          reason: await Promise.race([serving(), running.stopped]),
          running: watch.running,
        });
      } finally {
        over.abort();
        presence?.release();
        await running.stop();
      }
    } finally {
      monitor?.close();
      await threads.close();
    }
  });
  log('info', 'Worker stopped');
}

/** Looks at the site file before each activity. */
function refreshingSite(context: Context, log: WorkerLog): ActivityInterceptorsFactory {
  const refresh = followSiteFile(context, (error) =>
    error
      ? log('warn', 'Site file not read; the earlier settings stay', { error })
      : log('info', 'Site file read again'),
  );
  return () => {
    refresh();
    return {};
  };
}

/** A directory that was removed, unmounted or made anew under a worker is no longer that of its namespace. */
function requireSameData(data: string, identity: DataIdentity | undefined): void {
  let found: DataIdentity | undefined;
  try {
    found = identifyData(data);
  } catch {
    // A file system that fails for a moment is still the same one.
    return;
  }
  if (found?.origin !== identity?.origin)
    throw new InputError(`${data} is no longer the data directory that this worker started with. Is it still mounted?`);
}

/** A keeper gives up on a server that keeps dying. Only a new start looks at the database, so a worker must not wait on. */
function requireKeeper(data: string): void {
  const { state, log } = serverFiles(data);
  if (unlessMissing(() => statSync(state)) === undefined)
    throw new InputError(
      `The embedded Temporal server has stopped for good. Run the command again. Its log is ${log}.`,
    );
}

async function reasonToStop(
  watch: ActivityWatch,
  idleSeconds: number | undefined,
  check: () => void,
  signal: AbortSignal,
): Promise<string> {
  while (!signal.aborted) {
    check();
    if (idleSeconds !== undefined && watch.idleSeconds >= idleSeconds) return 'idle';
    await sleep(idleSeconds === undefined ? DATA_POLL_MS : IDLE_POLL_MS, undefined, { signal }).catch(() => {});
  }
  return 'signal';
}

function temporalTrouble({ client, address, namespace }: Service): Promise<string | undefined> {
  const silent = `Temporal at ${address} does not answer`;
  const asked = client.withDeadline(Date.now() + HEALTH_TIMEOUT_MS, () =>
    client.workflowService.describeNamespace({ namespace }),
  );
  // The SDK's own retries can outlast the deadline.
  return Promise.race([
    asked.then(
      () => undefined,
      () => silent,
    ),
    sleep(HEALTH_TIMEOUT_MS, silent, { ref: false }),
  ]);
}
