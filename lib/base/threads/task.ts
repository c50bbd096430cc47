import { mapParallel } from '../parallel.js';

/** Carries progress out of a thread and cancellation into it, through shared memory. */
export class Pulse {
  readonly buffer: SharedArrayBuffer;
  private readonly cells: BigInt64Array;

  constructor(buffer: SharedArrayBuffer = new SharedArrayBuffer(24)) {
    this.buffer = buffer;
    this.cells = new BigInt64Array(buffer);
  }

  /** Work done, in the unit of the stage. */
  get done(): number {
    return Number(Atomics.load(this.cells, 0));
  }

  /** Grows whenever the work shows a sign of life. */
  get beats(): number {
    return Number(Atomics.load(this.cells, 1));
  }

  /** Call this often. It throws once the work is cancelled. */
  advance(amount: number = 0): void {
    if (amount > 0) Atomics.add(this.cells, 0, BigInt(amount));
    Atomics.add(this.cells, 1, 1n);
    if (Atomics.load(this.cells, 2) !== 0n)
      throw Object.assign(new Error('The work was stopped.'), { name: 'AbortError' });
  }

  cancel(): void {
    Atomics.store(this.cells, 2, 1n);
  }
}

export interface TaskContext {
  pulse: Pulse;
  /** The bytes that one thread may use for rows. */
  memory: number;
}

/** A function that may run on another thread, which finds it among the exports of `module`. */
export interface Task<Input, Output> {
  module: string;
  perform(input: Input, context: TaskContext): Output | Promise<Output>;
}

export function task<Input, Output>(module: string, perform: Task<Input, Output>['perform']): Task<Input, Output> {
  return { module, perform };
}

/** What a stage gets to do its work with. */
export interface Executor extends TaskContext {
  threads: number;
  /** The limit to give DuckDB. */
  queryMemory: number;
  run<Input, Output>(task: Task<Input, Output>, input: Input): Promise<Output>;
}

/** Runs tasks on the calling thread. */
export function inlineExecutor(memory: number = 256 << 20): Executor {
  const context: TaskContext = { pulse: new Pulse(), memory };
  return { ...context, threads: 1, queryMemory: memory, run: async (each, input) => each.perform(input, context) };
}

/** Runs a task on each input. After a failure it starts no more, waits for the rest, and throws the earliest input's. */
export async function runAll<Input>(executor: Executor, each: Task<Input, unknown>, inputs: Input[]): Promise<void> {
  await mapParallel(inputs, executor.threads, (input) => executor.run(each, input));
}
