// What Temporal knows about workers and workflows.
import type { Client, WorkflowExecutionDescription, WorkflowHandle } from '@temporalio/client';
import { ApplicationFailure, defaultPayloadConverter } from '@temporalio/common';
import { PROGRESS_QUERY, type Progress, QUEUES } from '../workflows/contracts.js';
import { isKnownDead } from './identity.js';

const ACTIVITY_TASKS = 2;
const STARTED = 2;
/** An idle worker polls about once a minute. */
export const POLLER_FRESH_SECONDS = 90;
const PICK_UP_SECONDS = 2;
const QUERY_TIMEOUT_MS = 3000;

/** The identities of the workers that serve a task queue. */
export async function workersOf(client: Client, queue: string): Promise<string[]> {
  const { namespace } = client.options;
  const { pollers } = await client.workflowService.describeTaskQueue({
    namespace,
    taskQueue: { name: queue },
    taskQueueType: ACTIVITY_TASKS,
  });
  return pollers
    .filter((poller) => Date.now() / 1000 - Number(poller.lastAccessTime?.seconds ?? 0) < POLLER_FRESH_SECONDS)
    .map((poller) => poller.identity ?? '')
    .filter((identity) => !isKnownDead(identity));
}

/** Frees the activities of workers that are known to be dead, instead of waiting for their heartbeats to time out. */
export async function releaseDeadWork(
  client: Client,
  { workflowId, runId, raw }: WorkflowExecutionDescription,
): Promise<void> {
  for (const { activityId, state, lastWorkerIdentity } of raw.pendingActivities ?? []) {
    if (!activityId || state !== STARTED || !isKnownDead(lastWorkerIdentity ?? '')) continue;
    const failure = ApplicationFailure.create({
      message: 'The worker was killed.',
      type: 'WorkerStopped',
      nextRetryDelay: 1,
    });
    // It may have timed out by itself just now.
    await client.activity.fail({ workflowId, runId, activityId }, failure).catch(() => {});
  }
  for (const child of childrenOf(client, raw)) await releaseDeadWork(client, await child.describe());
}

function childrenOf(client: Client, { pendingChildren }: WorkflowExecutionDescription['raw']): WorkflowHandle[] {
  return (pendingChildren ?? []).flatMap(({ workflowId, runId }) =>
    workflowId && runId ? client.workflow.getHandle(workflowId) : [],
  );
}

/** The workflow's own progress plus that of its running activities. Undefined if no worker answers. */
export async function readProgress(
  client: Client,
  handle: WorkflowHandle,
  description: WorkflowExecutionDescription,
): Promise<Progress | undefined> {
  // A run that tiers only waits for its child.
  const [child] = description.status.name === 'RUNNING' ? childrenOf(client, description.raw) : [];
  if (child) return readProgress(client, child, await child.describe());
  const progress = await client
    .withDeadline(Date.now() + QUERY_TIMEOUT_MS, () => handle.query<Progress>(PROGRESS_QUERY))
    .catch(() => undefined);
  const running = (description.raw.pendingActivities ?? []).reduce((sum, { heartbeatDetails }) => {
    const [payload] = heartbeatDetails?.payloads ?? [];
    return sum + ((payload && defaultPayloadConverter.fromPayload<{ done?: number } | undefined>(payload)?.done) || 0);
  }, 0);
  if (!progress) return undefined;
  const detail = (await missingWorker(client, description, progress)) ?? progress.detail;
  return { ...progress, ...(progress.unit && { done: (progress.done ?? 0) + running }), ...(detail && { detail }) };
}

/** Names a pool that the workflow waits for and that nobody serves, unless the workflow has itself called for one. */
async function missingWorker(
  client: Client,
  { raw }: WorkflowExecutionDescription,
  { detail }: Progress,
): Promise<string | undefined> {
  for (const [pool, queue] of Object.entries(QUEUES)) {
    const pending = (raw.pendingActivities ?? []).filter((each) => each.activityOptions?.taskQueue?.name === queue);
    // A worker with no free slot does not poll, and so looks absent.
    if (detail?.includes(`"${pool}"`) || pending.some(({ state }) => state === STARTED)) continue;
    const waited = Math.max(
      0,
      ...pending.map(({ scheduledTime }) => Date.now() / 1000 - Number(scheduledTime?.seconds)),
    );
    if (waited > PICK_UP_SECONDS && (await workersOf(client, queue)).length === 0) {
      return `waiting, as the pool "${pool}" has no worker: start one with \`ilm worker --pool ${pool}\``;
    }
  }
  return undefined;
}

/** The message of the failure that started it all. */
export function rootCause(error: unknown): string {
  let cause = error as Error;
  while (cause.cause instanceof Error && !(cause instanceof ApplicationFailure)) cause = cause.cause;
  return cause.message;
}
