import { Context as ActivityContext } from '@temporalio/activity';
import { whileBeating } from '../lib/base/host/programs.js';
import type { Admission } from '../lib/tiering/recall/admit.js';
import type { RecallRequest, RequestQueue, TurnResult } from '../lib/tiering/recall/request.js';
import { heartbeatSeconds, judged, type Services, supervised } from './supervise.js';

export interface DeskOpening {
  heartbeatSeconds: number;
  unfinished: RequestQueue[];
}

export interface DeskActivities {
  /** A desk that starts afresh takes over what a cancelled or terminated one left. */
  openDesk(isFresh: boolean): Promise<DeskOpening>;
  admitRecalls(requests: RecallRequest[]): Promise<Admission[]>;
}

export interface RecallActivities {
  serveRecalls(ids: string[]): Promise<TurnResult[]>;
}

export function deskActivities({ context }: Services): DeskActivities {
  const admission = (): Promise<typeof import('../lib/tiering/recall/admit.js')> =>
    import('../lib/tiering/recall/admit.js');
  return {
    openDesk: (isFresh) =>
      judged(async () => ({
        heartbeatSeconds: heartbeatSeconds(context),
        unfinished: isFresh ? (await admission()).unfinishedRequests(context.data) : [],
      })),
    admitRecalls: (requests) => judged(async () => (await admission()).admitRequests(context, requests)),
  };
}

export function recallActivities(services: Services): RecallActivities {
  return {
    serveRecalls: (ids) =>
      supervised(services, async ({ pulse }) => {
        const activity = ActivityContext.current();
        const { takeTurn } = await import('../lib/tiering/recall/turn.js');
        // The desk continues as new without waiting for a long turn. That turn goes on, or a huge file might never arrive.
        const stop = new AbortController();
        const onCancel = (): unknown => activity.cancellationDetails?.notFound || stop.abort();
        if (activity.cancellationSignal.aborted) stop.abort();
        activity.cancellationSignal.addEventListener('abort', onCancel);
        return whileBeating(pulse, () => takeTurn(services.context, ids, stop.signal));
      }),
  };
}
