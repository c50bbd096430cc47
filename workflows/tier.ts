import {
  ApplicationFailure,
  CancellationScope,
  condition,
  continueAsNew,
  defineSignal,
  isCancellation,
  proxyActivities,
  rootCause,
  setCurrentDetails,
  setHandler,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import type { MoveActivities, PlanActivities, TierHandle } from '../activities/tier.js';
import { counted, formatCount, formatSize } from '../lib/base/text/units.js';
import type { TierSummary } from '../lib/pipeline/run/tier-summary.js';
import type { TierInput } from '../lib/tiering/plan/request.js';
import type { PlanStep } from '../lib/tiering/plan/types.js';
import { longWork, quickWork } from './activity-options.js';
import { PLAN_CHANGED_SIGNAL } from './contracts.js';
import { notifyingOfFailure } from './outcome.js';
import { ProgressTracker } from './progress.js';

const { openTier, reviewPlan, abandonPlan } = proxyActivities<PlanActivities>(quickWork());

/** Plans from a snapshot, waits for approval, and moves the files. With `{ plan }` it goes on with a plan that exists. */
export async function tier(input: TierInput | { plan: string }): Promise<TierSummary> {
  const progress = new ProgressTracker();
  const open = (): Promise<TierHandle> => CancellationScope.nonCancellable(() => openTier(input));
  const plan = await notifyingOfFailure((input as TierInput | undefined)?.device, open);
  const summary = await notifyingOfFailure(plan.device, () => withAbandonment(plan, () => carryOut(plan, progress)));
  return summary ?? continueAsNew<typeof tier>({ plan: plan.id });
}

/** Gives nothing when the history is long enough for a new run to take over. */
async function carryOut(plan: TierHandle, progress: ProgressTracker): Promise<TierSummary | undefined> {
  const hsm = proxyActivities<MoveActivities>(longWork('hsm', plan.heartbeatSeconds));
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
    if (step.isOver) return conclude(step.summary);
    if (step.batches.length > 0) await moveBatches(hsm, step, progress);
    else await condition(() => hasChanged, step.waitMs);
  } while (!workflowInfo().continueAsNewSuggested);
  return undefined;
}

/** After a halt or a failure no batch starts, and those that run are awaited. */
async function moveBatches(hsm: MoveActivities, step: PlanStep, progress: ProgressTracker): Promise<void> {
  const { summary, batches, lanes } = step;
  const failures: unknown[] = [];
  const lane = async (): Promise<void> => {
    for (let batch = batches.shift(); batch !== undefined && failures.length === 0; batch = batches.shift()) {
      const { bytes, isHalted } = await hsm.moveBatch(summary.plan, batch, lanes);
      progress.advance(bytes);
      if (isHalted) batches.length = 0;
    }
  };
  await Promise.all(Array.from({ length: lanes }, () => lane().catch((error: unknown) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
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
  const { plan, state, planned, bytes, waiting, failed } = summary;
  const measure = { plan, done: Number(bytes), total: Number(planned.bytes), unit: 'bytes' };
  progress.enter(isOver ? 'ended' : state === 'waiting' ? 'approval' : state === 'paused' ? 'paused' : 'move', measure);
  if (state === 'waiting') progress.explain(`waiting for \`ilm approve ${plan}\``);
  else if (state === 'paused') progress.explain(`waiting for \`ilm resume ${plan}\``);
  else if (!isOver && batches.length === 0)
    progress.explain(
      waiting > 0 ? `${counted(waiting, 'file')} in cold storage` : `${formatCount(failed)} failed, to be tried again`,
    );
}

function conclude(summary: TierSummary): TierSummary {
  const { plan, state, reason, done, bytes, skipped, failed, reasons } = summary;
  const counts = `${counted(done, 'file')} done (${formatSize(BigInt(bytes))}), ${formatCount(skipped)} skipped, ${formatCount(failed)} failed`;
  const text = `Plan ${plan}, ${state}: ${counts}.${reason ? ` ${reason}` : ''}`;
  setCurrentDetails(text);
  upsertMemo({ summary: text });
  if (state !== 'failed') return summary;
  const commonest = reasons.find(({ status }) => status === 'failed');
  const message = commonest ? `${text} The commonest reason: ${commonest.reason}` : text;
  throw ApplicationFailure.nonRetryable(message, 'PlanStopped', summary);
}
