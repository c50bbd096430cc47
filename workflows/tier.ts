import { proxyActivities } from '@temporalio/workflow';
import type { PlanActivities } from '../activities/tier.js';
import type { TierSummary } from '../lib/pipeline/run/tier-summary.js';
import type { TierInput } from '../lib/tiering/plan/request.js';
import { quickWork } from './activity-options.js';
import { conductPlan } from './conduct-plan.js';

const { openTier } = proxyActivities<PlanActivities>(quickWork());

/** Plans from a snapshot, waits for approval, and moves the files. With `{ plan }` it goes on with a plan that exists. */
export function tier(input: TierInput | { plan: string }): Promise<TierSummary> {
  return conductPlan(input, openTier);
}
