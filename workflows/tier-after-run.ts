import {
  ApplicationFailure,
  CancellationScope,
  isCancellation,
  ParentClosePolicy,
  rootCause,
  startChild,
  workflowInfo,
} from '@temporalio/workflow';
import type { LifecycleInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { TierOfRun, TierSummary } from '../lib/pipeline/run/tier-summary.js';
import type { ActiveRun } from './active-run.js';
import { tierSuffixOfRun } from './contracts.js';
import type { tier } from './tier.js';

/** Tiers from the new snapshot, if the input names a policy for that. The snapshot stands whatever comes of it. */
export async function tierAfterRun(
  run: ActiveRun,
  summary: RunSummary,
  { tier: policy, tierOptions }: LifecycleInput,
): Promise<void> {
  if (policy === undefined) return;
  // A plan may wait for days, so it holds neither the run's work files nor its time limit.
  await run.close();
  const { device, acq } = summary;
  const { runId, searchAttributes } = workflowInfo();
  const workflowId = `tier-${device}${tierSuffixOfRun(runId)}`;
  run.progress.enter('tier');
  const child = await startChild<typeof tier>('tier', {
    workflowId,
    args: [{ ...tierOptions, device, policy, acq }],
    parentClosePolicy: ParentClosePolicy.ABANDON,
    staticSummary: `Tier ${device}`,
  });
  // A schedule starts no run while the last one lasts, and a plan may wait or work for days.
  const outcome = searchAttributes.TemporalScheduledById
    ? {}
    : await child.result().then((result) => ({ summary: result }), describeFailure);
  run.progress.enter('ended');
  summary.tier = { workflowId, ...outcome };
}

function describeFailure(error: Error): TierOfRun {
  if (isCancellation(error) && CancellationScope.current().consideredCancelled) throw error;
  const { cause } = error;
  if (cause instanceof ApplicationFailure && cause.type === 'PlanStopped')
    return { summary: cause.details?.[0] as TierSummary };
  return { error: isCancellation(error) ? 'It was cancelled.' : rootCause(error) };
}
