import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkflowHandle } from '@temporalio/client';
import { InputError } from '../../../lib/base/errors.js';
import { workersOf } from '../../../workers/inspect.js';
import type { Service } from '../../../workers/service.js';
import { QUEUES } from '../../../workflows/contracts.js';
import { follow } from './follow.js';

/** Time for a detached command to start its workers, or for systemd to restart `ilm up`. */
const PATIENCE_SECONDS = 30;

/** Follows a run, and changes nothing. A site's service may get workers at any time, but nobody tends an embedded one. */
export async function watchRun<Result>(service: Service, handle: WorkflowHandle, signal: AbortSignal): Promise<Result> {
  const over = new AbortController();
  const stop = AbortSignal.any([signal, over.signal]);
  const result = follow<Result>(service.client, handle, stop, 'watcher');
  try {
    return await (service.embedded ? Promise.race([result, failWhenDeserted(service, handle, stop)]) : result);
  } finally {
    over.abort();
    await result.catch(() => {});
  }
}

async function failWhenDeserted(
  { client }: Service,
  { workflowId }: WorkflowHandle,
  signal: AbortSignal,
): Promise<never> {
  let seconds = 0;
  while (seconds < PATIENCE_SECONDS) {
    await sleep(1000, undefined, { signal });
    const workers = await workersOf(client, QUEUES.main).catch(() => undefined);
    seconds = workers?.length === 0 ? seconds + 1 : 0;
  }
  throw new InputError(
    `${workflowId} has no worker. Repeat its command, run \`ilm up\`, or resume it with \`ilm status ${workflowId} --wait --workers\`.`,
  );
}
