import { proxyActivities } from '@temporalio/workflow';
import type { PlanActivities } from '../activities/tier.js';
import type { TierSummary } from '../lib/pipeline/run/tier-summary.js';
import type { GcInput } from '../lib/tiering/gc/request.js';
import { quickWork } from './activity-options.js';
import { conductPlan } from './conduct-plan.js';

const { openGc } = proxyActivities<PlanActivities>(quickWork());

/** Finds the objects that nothing needs, waits for approval, and deletes them. With `{ plan }` it goes on with a plan. */
export function gc(input: GcInput | { plan: string }): Promise<TierSummary> {
  return conductPlan(input, openGc);
}
