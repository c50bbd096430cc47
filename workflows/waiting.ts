import { ApplicationFailure, sleep } from '@temporalio/workflow';

const MIN_PAUSE_MS = 500;
const USUAL_PAUSE_MS = 60_000;

/**
 * Sleeps between two looks at something that has been awaited since `since`. Pauses grow with the wait, to a minute and
 * after 100 minutes to a hundredth of it, so that a month takes under 800 looks and the history stays small.
 */
export function pause(since: number, summary: string): Promise<void> {
  const waited = Date.now() - since;
  return sleep(Math.round(Math.max(MIN_PAUSE_MS, Math.min(waited / 8, USUAL_PAUSE_MS), waited / 100)), { summary });
}

/** A watcher that fails in time. Unlike Temporal's own timeout, it lets the run cancel its job, clean up and tell someone. */
export function timeLimit(hours: number | undefined): (() => Promise<never>) | undefined {
  if (hours === undefined) return undefined;
  return async () => {
    await sleep(Math.ceil(hours * 3_600_000), { summary: 'The time limit of the run' });
    throw ApplicationFailure.nonRetryable(
      `The run took longer than ${hours} hours, and was stopped. If that is to be expected, raise max_hours in the site file.`,
      'RunTooLong',
    );
  };
}
