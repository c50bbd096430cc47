import { proxyActivities, setCurrentDetails, upsertMemo } from '@temporalio/workflow';
import type { ScrubActivities } from '../activities/scrub.js';
import type { ScrubInput, ScrubSummary } from '../lib/operate/schedule/scrub.js';
import { longWork, quickWork } from './activity-options.js';
import { notify, notifyingOfFailure } from './outcome.js';
import { ProgressTracker } from './progress.js';

const { openScrub } = proxyActivities<ScrubActivities>(quickWork('hsm'));

/** Checks the stored copies. The catalogue notes each check, so an attempt goes on where the one before it stopped. */
export function scrub(input?: ScrubInput): Promise<ScrubSummary> {
  const progress = new ProgressTracker();
  return notifyingOfFailure(input?.device, async () => {
    const since = Date.now();
    const { scrubCopies } = proxyActivities<ScrubActivities>(longWork('hsm', await openScrub()));

    progress.enter('scrub', { unit: 'files' });
    const result = await scrubCopies(input, since);
    if (result.faulty > 0) await notify({ event: 'faults', device: input?.device, message: result.message });

    const [summary = ''] = result.message.split('\n');
    setCurrentDetails(summary);
    upsertMemo({ summary });
    return result;
  });
}
