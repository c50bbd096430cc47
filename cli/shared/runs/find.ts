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

export async function describeRun(client: Client, id: string): Promise<WorkflowExecutionDescription> {
  try {
    return await client.workflow.getHandle(id).describe();
  } catch (error) {
    throw (error as Error).name === 'WorkflowNotFoundError' ? unknownRun(id) : error;
  }
}

/** Running workflows, then the latest others, up to `limit` in all. */
export async function listRuns(client: Client, limit: number): Promise<WorkflowExecutionDescription[]> {
  const runs: WorkflowExecutionDescription[] = [];
  for await (const { workflowId, runId } of client.workflow.list({
    query: `TaskQueue = '${QUEUES.main}' AND ExecutionStatus != 'ContinuedAsNew'`,
    pageSize: limit,
  })) {
    // The list can lag behind, and a description never does.
    if (runs.push(await client.workflow.getHandle(workflowId, runId).describe()) === limit) break;
  }
  return runs;
}
