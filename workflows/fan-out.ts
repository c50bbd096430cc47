import { CancellationScope } from '@temporalio/workflow';
import { mapParallel } from '../lib/base/parallel.js';

// Each activity adds six events to the history, so five stages of this many stay far below Temporal's limits.
const MAX_ACTIVITIES = 256;
const MAX_IN_FLIGHT = 128;

/** Deals the units `0..count` out in ranges. The first failure stops the others, and is thrown once they have ended. */
export async function fanOut(count: number, work: (from: number, to: number) => Promise<void>): Promise<void> {
  const size = Math.ceil(count / MAX_ACTIVITIES);
  const starts: number[] = [];
  for (let from = 0; from < count; from += size) starts.push(from);

  const scope = new CancellationScope();
  let firstFailure: unknown;
  const workOnRange = (from: number): Promise<void> =>
    work(from, Math.min(from + size, count)).catch((error: unknown) => {
      // The others then fail as cancelled, which must not hide the cause.
      firstFailure ??= error;
      scope.cancel();
      throw firstFailure;
    });
  await scope.run(() => mapParallel(starts, MAX_IN_FLIGHT, workOnRange));
}
