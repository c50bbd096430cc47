import { setImmediate as nextTurn } from 'node:timers/promises';

/** How a caller follows long work, and stops it. */
export interface Watch {
  signal?: AbortSignal;
  /** Called many times a second. It may throw to stop the work. */
  onProgress?(): void;
}

const TURN_MS = 50;

/** Passes on the values of a long synchronous loop, with pauses in which timers and heartbeats run. */
export async function* paced<T>(values: Iterable<T> | AsyncIterable<T>, watch: Watch): AsyncGenerator<T> {
  let paused = Number.NEGATIVE_INFINITY;
  for await (const value of values) {
    if (performance.now() - paused > TURN_MS) {
      watch.onProgress?.();
      await nextTurn(undefined, { signal: watch.signal });
      paused = performance.now();
    }
    yield value;
  }
}
