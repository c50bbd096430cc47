import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkflowHandle } from '@temporalio/client';
import { planBudget } from '../../../lib/base/threads/budget.js';
import type { Context } from '../../../lib/site/context.js';
import { ownsDataDir } from '../../../lib/site/data-dir.js';
import { hasResidentWorkers, withLocalWorkers } from '../../../workers/all-in-one.js';
import { releaseDeadWork, workersOf } from '../../../workers/inspect.js';
import { namespaceMismatch } from '../../../workers/namespace.js';
import type { Service } from '../../../workers/service.js';
import { type PoolName, QUEUES } from '../../../workflows/contracts.js';
import { note } from '../output.js';
import { follow } from './follow.js';

const POLL_MS = 200;

/**
 * Waits for a cancelled or rejected run to clean up and end. That is work too, so where nobody else would do it, the
 * owner of the data directory does. The pools for it move no file and compute nothing, for this run or any other.
 */
export async function windUp(
  context: Context,
  service: Service,
  handle: WorkflowHandle,
  signal: AbortSignal,
): Promise<void> {
  const { client } = service;
  const ending = (): Promise<unknown> => follow(client, handle, signal).catch(() => {});
  if (await hasResidentWorkers(service)) return void (await ending());
  while (true) {
    const run = await handle.describe();
    if (run.status.name !== 'RUNNING') return;
    await releaseDeadWork(client, run);
    const pools: PoolName[] = [];
    for (const pool of run.type === 'lifecycle' ? (['main', 'gpfs'] as const) : (['main'] as const))
      if ((await workersOf(client, QUEUES[pool])).length === 0) pools.push(pool);
    if (pools.length > 0) {
      if (!ownsDataDir(context.data) || (await namespaceMismatch(context, service)))
        return note(`No worker is running. ${handle.workflowId} ends as soon as one does.`);
      const local = { budget: planBudget({ threads: 1 }), pools, wanted: true };
      return void (await withLocalWorkers(context, service, local, ending));
    }
    await sleep(POLL_MS, undefined, { signal });
  }
}
