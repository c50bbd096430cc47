import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkflowHandle } from '@temporalio/client';
import { InputError } from '../../../lib/base/errors.js';
import { workersOf } from '../../../workers/inspect.js';
import type { Service } from '../../../workers/service.js';
import { QUEUES } from '../../../workflows/contracts.js';
import { follow } from './follow.js';

/** Time for a detached command to start its workers, or for systemd to restart `ilm up`. */
const PATIENCE_SECONDS = 30;

export interface Tending {
  /** Whether some worker could do what is waited for. */
  isTended(): Promise<boolean>;
  /** The error, once none could for a while. */
  message: string;
}

/** Follows a run, and changes nothing. */
export function watchRun<Result>(service: Service, handle: WorkflowHandle, signal: AbortSignal): Promise<Result> {
  const { client } = service;
  const { workflowId } = handle;
  const tending = {
    isTended: async (): Promise<boolean> => (await workersOf(client, QUEUES.main)).length > 0,
    message: `${workflowId} has no worker. Repeat its command, run \`ilm up\`, or resume it with \`ilm status ${workflowId} --wait --workers\`.`,
  };
  return unlessDeserted(service, tending, signal, (stop) => follow<Result>(client, handle, stop, 'watcher'));
}

/** A site's service may get workers at any time, but nobody tends an embedded one. */
export async function unlessDeserted<Result>(
  service: Service,
  tending: Tending,
  signal: AbortSignal,
  wait: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const over = new AbortController();
  const stop = AbortSignal.any([signal, over.signal]);
  const result = wait(stop);
  try {
    return await (service.embedded ? Promise.race([result, failWhenDeserted(tending, stop)]) : result);
  } finally {
    over.abort();
    await result.catch(() => {});
  }
}

async function failWhenDeserted({ isTended, message }: Tending, signal: AbortSignal): Promise<never> {
  let seconds = 0;
  while (seconds < PATIENCE_SECONDS) {
    await sleep(1000, undefined, { signal });
    seconds = (await isTended().catch(() => true)) ? 0 : seconds + 1;
  }
  throw new InputError(message);
}
