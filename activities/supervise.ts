// What every activity shares: heartbeats, cancellation, and the choice between retrying and failing.
import { Context as ActivityContext, ApplicationFailure, CancelledFailure } from '@temporalio/activity';
import { describeError, errorCode, InputError, isDiskFull } from '../lib/base/errors.js';
import type { ThreadPool } from '../lib/base/threads/pool.js';
import { type Executor, Pulse } from '../lib/base/threads/task.js';
import type { Context } from '../lib/site/context.js';

/** What a worker gives its activities. */
export interface Services {
  context: Context;
  threads: ThreadPool;
}

const HEARTBEAT_MS = 500;
const DEFAULT_STALL_SECONDS = 1800;
const DEFAULT_HEARTBEAT_SECONDS = 60;
const LASTING_CODES = ['ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES', 'EPERM', 'EROFS', 'EFBIG', 'ENAMETOOLONG', 'ELOOP'];
const BUG_NAMES = ['TypeError', 'RangeError', 'ReferenceError', 'RuntimeError'];

export function heartbeatSeconds({ site }: Context): number {
  return site.temporal?.heartbeat_seconds ?? DEFAULT_HEARTBEAT_SECONDS;
}

/** Runs `work`, and words its errors for a person. Those that a retry cannot cure end the workflow at once. */
export async function judged<T>(work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ApplicationFailure) throw error;
    const activity = ActivityContext.current();
    if (activity.cancellationDetails?.cancelRequested) throw new CancelledFailure('The run was cancelled.');
    if (activity.cancellationSignal.aborted) {
      throw ApplicationFailure.create({ message: 'The worker stopped.', type: 'WorkerStopped', nextRetryDelay: 1 });
    }
    const { name } = error as Error;
    const isLasting =
      error instanceof InputError || isDiskFull(error) || LASTING_CODES.includes(errorCode(error) ?? '');
    const nonRetryable = isLasting || BUG_NAMES.includes(name);
    if (!isLasting) activity.log.warn('An activity failed', { error });
    throw ApplicationFailure.create({ message: describeError(error), type: errorCode(error) ?? name, nonRetryable });
  }
}

/** As `judged`, for long work. Heartbeats carry its progress, and stop if it stalls, so that another worker takes over. */
export async function supervised<T>(
  { context, threads }: Services,
  work: (executor: Executor) => Promise<T>,
): Promise<T> {
  const activity = ActivityContext.current();
  const pulse = new Pulse();
  const stallMs = 1000 * (context.site.temporal?.stall_seconds ?? DEFAULT_STALL_SECONDS);
  let [beats, aliveAt] = [0, performance.now()];
  const timer = setInterval(() => {
    if (pulse.beats !== beats || threads.isQueued(pulse)) [beats, aliveAt] = [pulse.beats, performance.now()];
    if (performance.now() - aliveAt < stallMs) activity.heartbeat({ done: pulse.done });
  }, HEARTBEAT_MS);
  activity.cancellationSignal.addEventListener('abort', () => pulse.cancel());
  if (activity.cancellationSignal.aborted) pulse.cancel();
  try {
    return await judged(() => work(threads.executor(pulse)));
  } finally {
    clearInterval(timer);
  }
}
