import { setMaxListeners } from 'node:events';
import { log } from '@temporalio/activity';
import { whileBeating } from '../lib/base/host/programs.js';
import type { ScrubSummary } from '../lib/operate/schedule/scrub.js';
import { heartbeatSeconds, judged, type Services, supervised } from './supervise.js';

export interface ScrubActivities {
  /** Gives the heartbeat timeout in seconds. */
  openScrub(): Promise<number>;
  /** `since` is when the workflow began, in milliseconds. */
  scrubCopies(input: unknown, since: number): Promise<ScrubSummary>;
}

export function scrubActivities(services: Services): ScrubActivities {
  const { context } = services;
  return {
    openScrub: () => judged(() => heartbeatSeconds(context)),
    scrubCopies: (input, since) =>
      supervised(services, ({ pulse }) =>
        whileBeating(pulse, async (signal) => {
          const { scrubForWorkflow } = await import('../lib/operate/schedule/scrub.js');
          setMaxListeners(0, signal);
          const onProgress = (): void => pulse.advance(1);
          return scrubForWorkflow(context, input, { since, signal, onProgress, warn: (message) => log.warn(message) });
        }),
      ),
  };
}
