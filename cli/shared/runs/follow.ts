import { setTimeout as sleep } from 'node:timers/promises';
import { CancelledFailure, type Client, WorkflowFailedError, type WorkflowHandle } from '@temporalio/client';
import { InputError } from '../../../lib/base/errors.js';
import { readProgress, releaseDeadWork, rootCause, workersOf } from '../../../workers/inspect.js';
import { type Progress, QUEUES } from '../../../workflows/contracts.js';
import { ProgressDisplay } from './progress.js';

const POLL_MS = 500;

/** A `driver` also hands the steps of dead workers back. A `watcher` changes nothing. */
export type Role = 'driver' | 'watcher';

/** Shows a workflow's progress until it ends or `signal` fires, and gives its result. */
export async function follow<Result>(
  client: Client,
  handle: WorkflowHandle,
  signal: AbortSignal,
  role: Role = 'driver',
): Promise<Result> {
  const ended = new AbortController();
  const display = new ProgressDisplay();
  const stop = AbortSignal.any([signal, ended.signal]);
  const watching = watch(client, () => lookAt(client, handle, role), display, stop);
  try {
    return await client.withAbortSignal(signal, () => resultOf<Result>(handle, signal));
  } finally {
    ended.abort();
    await watching;
    display.clear();
  }
}

/** A restart of the server breaks the wait, but not the workflow. */
async function resultOf<Result>(handle: WorkflowHandle, signal: AbortSignal): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return (await handle.result()) as Result;
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof WorkflowFailedError) {
        throw new InputError(
          error.cause instanceof CancelledFailure ? `${handle.workflowId} was cancelled.` : rootCause(error),
        );
      }
      if (failures === 10)
        throw new InputError(`Lost contact with Temporal: ${rootCause(error)}. Run the same command again to resume.`);
      await sleep(1000, undefined, { signal });
    }
  }
}

async function watch(
  client: Client,
  read: () => Promise<Progress>,
  display: ProgressDisplay,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    // The SDK never removes the listener that each call adds, so each look gets a signal of its own.
    const look = new AbortController();
    const abort = (): void => look.abort();
    signal.addEventListener('abort', abort);
    // Progress is a courtesy. Whatever broke it also reaches the wait for the result.
    const progress = await client.withAbortSignal(look.signal, read).catch(() => undefined);
    signal.removeEventListener('abort', abort);
    if (progress && !signal.aborted) display.show(progress);
    await sleep(POLL_MS, undefined, { signal }).catch(() => {});
  }
}

async function lookAt(client: Client, handle: WorkflowHandle, role: Role): Promise<Progress> {
  const description = await handle.describe();
  if (role === 'driver') await releaseDeadWork(client, description);
  return (await readProgress(client, handle, description)) ?? silence(client);
}

async function silence(client: Client): Promise<Progress> {
  const isServed = (await workersOf(client, QUEUES.main)).length > 0;
  const detail = isServed
    ? 'the pool "main" is slow to answer'
    : 'the pool "main" has no worker: start one with `ilm worker --pool main`';
  return { stage: 'waiting', detail };
}
