// Anyone who reaches Temporal can schedule these, so they take a plan's id and read the rest from the data directory.
import { activityInfo } from '@temporalio/activity';
import { whileBeating } from '../lib/base/host/programs.js';
import type { BatchResult } from '../lib/tiering/plan/move-batch.js';
import type { OpenedTier } from '../lib/tiering/plan/review.js';
import type { PlanStep } from '../lib/tiering/plan/types.js';
import { currentRunId } from './run.js';
import { heartbeatSeconds, judged, type Services, supervised } from './supervise.js';

export interface TierHandle extends OpenedTier {
  heartbeatSeconds: number;
}

export interface PlanActivities {
  openTier(input: unknown): Promise<TierHandle>;
  openGc(input: unknown): Promise<TierHandle>;
  reviewPlan(id: string): Promise<PlanStep>;
  /** Without a failure, it was cancelled. */
  abandonPlan(id: string, failure?: string): Promise<void>;
}

export interface MoveActivities {
  makePlan(id: string): Promise<void>;
  moveBatch(id: string, batch: number, lanes: number): Promise<BatchResult>;
}

const review = (): Promise<typeof import('../lib/tiering/plan/review.js')> => import('../lib/tiering/plan/review.js');
const workflowId = (): string => activityInfo().workflowExecution?.workflowId ?? '';

export function planActivities({ context }: Services): PlanActivities {
  const open = (step: 'openTier' | 'openGc', input: unknown): Promise<TierHandle> =>
    judged(async () => ({
      ...(await review())[step](context, currentRunId(), workflowId(), input),
      heartbeatSeconds: heartbeatSeconds(context),
    }));
  return {
    openTier: (input) => open('openTier', input),
    openGc: (input) => open('openGc', input),
    reviewPlan: (id) => judged(async () => (await review()).reviewPlan(context, id, workflowId())),
    abandonPlan: (id, failure) =>
      judged(async () => (await review()).abandonPlan(context, id, workflowId(), failure ?? undefined)),
  };
}

export function moveActivities(services: Services): MoveActivities {
  const { context } = services;
  return {
    makePlan: (id) =>
      supervised(services, ({ pulse, threads, queryMemory }) =>
        whileBeating(pulse, async (signal) => {
          const { makeTierPlan } = await import('../lib/tiering/plan/make.js');
          await makeTierPlan(context, id, { threads, memory: queryMemory }, signal);
        }),
      ),
    moveBatch: (id, batch, lanes) =>
      supervised(services, ({ pulse, threads, queryMemory }) =>
        whileBeating(pulse, async (signal) => {
          const [{ moveBatch }, { ownPlan }] = await Promise.all([
            import('../lib/tiering/plan/move-batch.js'),
            review(),
          ]);
          const onMoved = (bytes: number): void => {
            try {
              pulse.advance(bytes);
            } catch {
              // The signal tells of the cancellation.
            }
          };
          const work = { batch, lanes, signal, onMoved, limits: { threads, memory: queryMemory } };
          return moveBatch(context, ownPlan(context.data, id, workflowId()), work);
        }),
      ),
  };
}
