// The course of a plan, whether it moves files or deletes objects: make it, wait for approval, work through its batches.
import {
  ApplicationFailure,
  CancellationScope,
  condition,
  continueAsNew,
  defineSignal,
  isCancellation,
  patched,
  proxyActivities,
  rootCause,
  setCurrentDetails,
  setHandler,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import type { MoveActivities, PlanActivities, TierHandle } from '../activities/tier.js';
import { counted, formatCount } from '../lib/base/text/units.js';
import {
  describeCounts,
  describeWait,
  nounOf,
  outcomeLabel,
  type TierSummary,
} from '../lib/pipeline/run/tier-summary.js';
import type { BatchResult } from '../lib/tiering/plan/move-batch.js';
import type { PlanStep } from '../lib/tiering/plan/types.js';
import { longWork, quickWork } from './activity-options.js';
import { PLAN_CHANGED_SIGNAL } from './contracts.js';
import { moveBatches } from './move-batches.js';
import { notify, notifyingOfFailure } from './outcome.js';
import { ProgressTracker } from './progress.js';

const { reviewPlan, abandonPlan } = proxyActivities<PlanActivities>(quickWork());

/** `input` is the workflow's own, and may be anything. `open` checks it. */
export async function conductPlan(input: unknown, open: (input: unknown) => Promise<TierHandle>): Promise<TierSummary> {
  const progress = new ProgressTracker();
  const device = (input as { device?: unknown } | undefined)?.device;
  const plan = await notifyingOfFailure(device, () => CancellationScope.nonCancellable(() => open(input)));
  const summary = await notifyingOfFailure(plan.device, () => withAbandonment(plan, () => carryOut(plan, progress)));
  return summary ?? continueAsNew({ plan: plan.id });
}

/** Gives nothing when the history is long enough for a new run to take over. */
async function carryOut(plan: TierHandle, progress: ProgressTracker): Promise<TierSummary | undefined> {
  const hsm = proxyActivities<MoveActivities>(longWork('hsm', plan.heartbeatSeconds));
  const told = new Set<string>();
  let hasChanged = false;
  setHandler(defineSignal(PLAN_CHANGED_SIGNAL), () => {
    hasChanged = true;
  });

  if (!plan.isMade) {
    progress.enter('plan');
    await hsm.makePlan(plan.id);
  }
  do {
    hasChanged = false;
    const step = await reviewPlan(plan.id);
    show(step, progress);
    const notice = step.notices?.find(({ event, key }) => !told.has(key ?? event));
    if (notice && patched('plan-notices')) {
      const { event, key, message } = notice;
      told.add(key ?? event);
      await notify({ event, message, device: plan.device, plan: plan.id });
      // A notice can take a minute, after which the step is out of date.
      if (!step.isOver) continue;
    }
    if (step.isOver) return conclude(step.summary);
    const move = (batch: number): Promise<BatchResult> => hsm.moveBatch(plan.id, batch, step.lanes);
    if (step.batches.length > 0) await moveBatches(step, move, (bytes) => progress.advance(bytes));
    else await condition(() => hasChanged, step.waitMs);
  } while (!workflowInfo().continueAsNewSuggested);
  return undefined;
}

async function withAbandonment<T>({ id }: TierHandle, body: () => Promise<T>): Promise<T> {
  try {
    return await body();
  } catch (error) {
    const failure = isCancellation(error) ? undefined : (rootCause(error) ?? 'It gave no reason.');
    await CancellationScope.nonCancellable(() => abandonPlan(id, failure));
    throw error;
  }
}

function show({ summary, batches, isOver }: PlanStep, progress: ProgressTracker): void {
  const { plan, state, planned, bytes, waitingFor } = summary;
  const measure = { plan, done: Number(bytes), total: Number(planned.bytes), unit: 'bytes' };
  const work = summary.kind === 'gc' ? 'collect' : 'move';
  progress.enter(isOver ? 'ended' : state === 'waiting' ? 'approval' : state === 'paused' ? 'paused' : work, measure);
  if (state === 'waiting') progress.explain(`waiting for \`ilm approve ${plan}\``);
  else if (state === 'paused') progress.explain(`waiting for \`ilm resume ${plan}\``);
  else if (waitingFor) progress.explain(describeWait(waitingFor));
  else if (!isOver && batches.length === 0) progress.explain(describeLull(summary));
}

function describeLull(summary: TierSummary): string {
  const { waiting, blocked = 0, failed } = summary;
  if (blocked > 0) return `${counted(blocked, nounOf(summary))} waiting for a target, to be tried again`;
  return waiting > 0
    ? `${counted(waiting, 'file')} in cold storage`
    : `${formatCount(failed)} failed, to be tried again`;
}

function conclude(summary: TierSummary): TierSummary {
  const { plan, state, reason, reasons } = summary;
  const text = `Plan ${plan}, ${outcomeLabel(summary)}: ${describeCounts(summary)}.${reason ? ` ${reason}` : ''}`;
  setCurrentDetails(text);
  upsertMemo({ summary: text });
  if (state !== 'failed') return summary;
  const commonest = reasons.find(({ status }) => status === 'failed');
  const why = commonest ? ` The commonest reason: ${commonest.reason}` : '';
  const message = `${text}${why}${summary.canResume ? ` \`ilm resume ${plan}\` goes on with it.` : ''}`;
  throw ApplicationFailure.nonRetryable(message, 'PlanStopped', summary);
}
