import { existsSync } from 'node:fs';
import type { Client, WorkflowExecutionDescription } from '@temporalio/client';
import { InputError } from '../../../lib/base/errors.js';
import type { Context } from '../../../lib/site/context.js';
import { serverFiles } from '../../../workers/embedded/state.js';
import { configuredService } from '../../../workers/service.js';
import { QUEUES } from '../../../workflows/contracts.js';

/** False if no workflow was ever started, so that there is no need to start a server to ask. */
export async function mayHaveRuns(context: Context): Promise<boolean> {
  return existsSync(serverFiles(context.data).database) || (await configuredService()) !== undefined;
}

/** A plan's id stands for its workflow. */
export async function workflowIdOf({ data }: Context, id: string): Promise<string> {
  return (await import('../../../lib/tiering/plan/store.js')).findPlan(data, id)?.workflowId ?? id;
}

export function unknownRun(id: string): InputError {
  return new InputError(`There is no run "${id}". \`ilm status\` lists them.`);
}

export async function findRun(
  client: Client,
  id: string,
  runId?: string,
): Promise<WorkflowExecutionDescription | undefined> {
  try {
    return await client.workflow.getHandle(id, runId).describe();
  } catch (error) {
    if ((error as Error).name === 'WorkflowNotFoundError') return undefined;
    throw error;
  }
}

export async function describeRun(client: Client, id: string): Promise<WorkflowExecutionDescription> {
  const run = await findRun(client, id);
  if (!run) throw unknownRun(id);
  return run;
}

/** Running workflows, then the latest others, up to `limit` in all. */
export async function listRuns(client: Client, limit: number): Promise<WorkflowExecutionDescription[]> {
  const runs: WorkflowExecutionDescription[] = [];
  for await (const { workflowId, runId } of client.workflow.list({
    query: `TaskQueue = '${QUEUES.main}' AND ExecutionStatus != 'ContinuedAsNew'`,
    pageSize: limit,
  })) {
    // The list can lag behind, also in dropping a run whose retention has ended. A description never does.
    const run = await findRun(client, workflowId, runId);
    if (run && runs.push(run) === limit) break;
  }
  return runs;
}
