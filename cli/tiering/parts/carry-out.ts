import type { TierSummary } from '../../../lib/pipeline/run/tier-summary.js';
import type { Context } from '../../../lib/site/context.js';
import { summaryOf } from '../../../lib/tiering/plan/ledger.js';
import { allPlans, isOpen } from '../../../lib/tiering/plan/store.js';
import type { PoolName } from '../../../workflows/contracts.js';
import { printTierSummary } from './summary.js';

export const TIER_POOLS: PoolName[] = ['main', 'hsm'];

/** Prints what became of the workflow's plan, which the data directory also knows if it was stopped or cancelled. */
export async function printingOutcome(
  { data }: Context,
  workflowId: string,
  json: boolean | undefined,
  wait: () => Promise<TierSummary | undefined>,
): Promise<void> {
  const over = new Set(allPlans(data).flatMap((plan) => (isOpen(plan) ? [] : plan.id)));
  const summary = await wait().catch((error: unknown) => {
    const plan = allPlans(data).find((each) => each.workflowId === workflowId && !isOpen(each) && !over.has(each.id));
    if (!plan) throw error;
    return summaryOf(data, plan);
  });
  if (summary) printTierSummary(summary, json);
}
