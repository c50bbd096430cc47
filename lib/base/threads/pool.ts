import { Piscina } from 'piscina';
import { InputError } from '../errors.js';
import { packagePath } from '../package.js';
import type { Budget } from './budget.js';
import type { Executor, Pulse, Task } from './task.js';
import type { Reply, Request } from './thread.js';

const IDLE_MS = 60_000;

/** The threads of one process. All its activities share them, so the budget holds however many run. */
export class ThreadPool {
  readonly budget: Budget;
  /** Unfinished tasks, oldest first, which is the order in which threads take them. */
  private readonly submitted: Pulse[] = [];
  private readonly piscina: Piscina<Request | string[], Reply>;

  constructor(budget: Budget) {
    this.budget = budget;
    this.piscina = new Piscina({
      filename: packagePath('dist/lib/base/threads/thread.js'),
      minThreads: Math.min(budget.threads, 2),
      maxThreads: budget.threads,
      idleTimeout: IDLE_MS,
      // Waiting synchronously would keep an idle thread from collecting its garbage.
      atomics: 'disabled',
    });
  }

  executor(pulse: Pulse): Executor {
    const { threads, threadMemory: memory, queryMemory } = this.budget;
    const run = async <Input, Output>({ module, perform }: Task<Input, Output>, input: Input): Promise<Output> => {
      this.submitted.push(pulse);
      const reply = await this.piscina
        .run({ module, name: perform.name, input, pulse: pulse.buffer, memory })
        .finally(() => this.submitted.splice(this.submitted.indexOf(pulse), 1));
      if ('output' in reply) return reply.output as Output;
      throw Object.assign(reply.error.name === 'InputError' ? new InputError() : new Error(), reply.error);
    };
    return { threads, memory, queryMemory, pulse, run };
  }

  /** Has the idle threads import these modules. Whatever goes wrong in that shows again in the first task. */
  preload(modules: string[]): void {
    for (let left = this.piscina.minThreads; left > 0; left--)
      this.piscina.run(modules, { name: 'preload' }).catch(() => {});
  }

  /** Whether this work has a task that no thread has begun. Such a wait is no stall. */
  isQueued(pulse: Pulse): boolean {
    return this.submitted.slice(this.budget.threads).includes(pulse);
  }

  close(): Promise<void> {
    return this.piscina.destroy();
  }
}
