import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, WorkflowExecutionDescription, WorkflowHandle } from '@temporalio/client';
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
 * owner of the data directory does. It brings no pool that the clean-up does not wait for, as a pool serves all runs.
 */
export async function windUp(
  context: Context,
  service: Service,
  handle: WorkflowHandle,
  signal: AbortSignal,
): Promise<void> {
  const { client } = service;
  if (await hasResidentWorkers(service)) {
    await follow(client, handle, signal).catch(() => {});
    return;
  }
  const serve = async (own: PoolName[]): Promise<void> => {
    while (true) {
      const run = await handle.describe();
      if (run.status.name !== 'RUNNING') return;
      await releaseDeadWork(client, run);
      const pool = await unservedPool(client, run, own);
      if (pool && (!ownsDataDir(context.data) || (await namespaceMismatch(context, service))))
        return note(`The pool "${pool}" has no worker. ${handle.workflowId} ends as soon as it has one.`);
      if (pool) {
        const local = { budget: planBudget({ threads: 1 }), pools: [pool], wanted: true };
        return withLocalWorkers(context, service, local, () => serve([...own, pool]));
      }
      await sleep(POLL_MS, undefined, { signal });
    }
  };
  await serve([]);
}

/** Only `main` and `gpfs` have steps that clean up. Temporal itself drops a cancelled step that has not started. */
async function unservedPool(
  client: Client,
  { raw }: WorkflowExecutionDescription,
  own: PoolName[],
): Promise<PoolName | undefined> {
  const needsGpfs =
    !raw.pendingWorkflowTask &&
    raw.pendingActivities?.some((step) => step.activityOptions?.taskQueue?.name === QUEUES.gpfs);
  const needed: PoolName[] = needsGpfs ? ['main', 'gpfs'] : ['main'];
  for (const pool of needed)
    if (!own.includes(pool) && (await workersOf(client, QUEUES[pool])).length === 0) return pool;
  return undefined;
}
