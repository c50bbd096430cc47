import { type Limits, planBudget } from '../threads/budget.js';
import { ThreadPool } from '../threads/pool.js';
import { type Executor, Pulse } from '../threads/task.js';

/** Threads for work that runs outside a worker. `signal` cancels the work. */
export async function withExecutor<T>(
  limits: Limits,
  signal: AbortSignal,
  use: (executor: Executor) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  const [threads, pulse] = [new ThreadPool(planBudget(limits)), new Pulse()];
  const cancel = (): void => pulse.cancel();
  signal.addEventListener('abort', cancel);
  try {
    return await use(threads.executor(pulse));
  } finally {
    signal.removeEventListener('abort', cancel);
    await threads.close();
  }
}
