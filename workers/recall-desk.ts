// The calling side of the recall desk.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { InputError } from '../lib/base/errors.js';
import type { Context } from '../lib/site/context.js';
import { faultOf, type RecallRequest, type RecallStatus, statusOf } from '../lib/tiering/recall/request.js';
import { QUEUES, RECALL_DESK, RECALL_STATUS_QUERY, REQUEST_RECALL } from '../workflows/contracts.js';
import { releaseDeadWork, rootCause } from './inspect.js';

export interface RecallWait {
  /** What to wait for. */
  until(status: RecallStatus): boolean;
  /** Sent again if the desk has forgotten its id, which makes it look the outcome up. */
  request?: RecallRequest;
  /** Gets each status, or undefined while no worker answers. */
  onStatus?(status: RecallStatus | undefined): void;
  signal?: AbortSignal;
}

const START = {
  workflowId: RECALL_DESK.id,
  taskQueue: QUEUES.main,
  workflowTaskTimeout: RECALL_DESK.taskTimeout,
  staticSummary: 'Recall files on request',
};
const QUERY_TIMEOUT_MS = 10_000;
const POLL_MS = { first: 50, most: 5000 };
/** gRPC's codes for a deadline, a busy server, a workflow task in trouble, and a server that is away. */
const PASSING_CODES = [1, 4, 8, 9, 14];

export async function ensureRecallDesk(_context: Context, client: Client): Promise<void> {
  await client.workflow.start(RECALL_DESK.type, { ...START, workflowIdConflictPolicy: 'USE_EXISTING' });
}

/** Once this returns, Temporal holds the request. */
export async function sendRecall(client: Client, request: RecallRequest): Promise<void> {
  const fault = faultOf(request);
  if (fault) throw new InputError(fault);
  await client.workflow.signalWithStart(RECALL_DESK.type, { ...START, signal: REQUEST_RECALL, signalArgs: [request] });
}

export async function recallStatus(client: Client, id: string): Promise<RecallStatus> {
  const ask = (): Promise<RecallStatus> => client.workflow.getHandle(RECALL_DESK.id).query(RECALL_STATUS_QUERY, id);
  try {
    return await client.withDeadline(Date.now() + QUERY_TIMEOUT_MS, ask);
  } catch (error) {
    if ((error as Error).name === 'WorkflowNotFoundError') return statusOf(id, 'unknown');
    throw error;
  }
}

/** Polls, since Temporal allows a workflow only ten open updates, and a thousand jobs may be waiting. */
export async function awaitRecall(client: Client, id: string, wait: RecallWait): Promise<RecallStatus> {
  const { signal = new AbortController().signal } = wait;
  for (const since = Date.now(); ; ) {
    // The SDK leaves a listener on the signal of each call.
    const status = await client.withAbortSignal(AbortSignal.any([signal]), () => look(client, id, wait.request));
    signal.throwIfAborted();
    wait.onStatus?.(status);
    if (status && wait.until(status)) return status;
    await sleep(Math.min(POLL_MS.first + (Date.now() - since) / 10, POLL_MS.most), undefined, { signal });
  }
}

/** A signal gets no answer, so an id that was used before for other paths would pass for done. The update tells. */
export async function confirmed(client: Client, request: RecallRequest, status: RecallStatus): Promise<RecallStatus> {
  if (status.state !== 'done') return status;
  const desk = client.workflow.getHandle(RECALL_DESK.id);
  const ask = (): Promise<RecallStatus> => desk.executeUpdate(REQUEST_RECALL, { args: [request] });
  // Others may hold all the updates that Temporal allows.
  const answer = await client.withDeadline(Date.now() + QUERY_TIMEOUT_MS, ask).catch(() => status);
  return answer.state === 'rejected' ? answer : status;
}

async function look(client: Client, id: string, request?: RecallRequest): Promise<RecallStatus | undefined> {
  try {
    const status = await recallStatus(client, id);
    if (status.state === 'unknown') {
      if (request) await sendRecall(client, request);
      return status;
    }
    const desk = await client.workflow.getHandle(RECALL_DESK.id).describe();
    if (desk.status.name === 'RUNNING') await releaseDeadWork(client, desk);
    // A new desk takes over what a cancelled one left.
    else if (request) await sendRecall(client, request);
    return status;
  } catch (error) {
    const { code } = ((error as Error).cause ?? error) as { code?: number };
    if (PASSING_CODES.includes(code ?? -1)) return undefined;
    throw new InputError(`The recall desk cannot be asked: ${rootCause(error)}. Check \`ilm doctor\`.`, {
      cause: error,
    });
  }
}
