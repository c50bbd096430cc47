import type { Client, WorkflowExecutionDescription } from '@temporalio/client';
import type { TierSummary } from '../../../lib/pipeline/run/tier-summary.js';
import { summaryOf } from '../../../lib/tiering/plan/ledger.js';
import { allPlans, asOfNow, isOpen } from '../../../lib/tiering/plan/store.js';
import type { TierPlan } from '../../../lib/tiering/plan/types.js';

/** What has become of the plan that this run drives or drove. Earlier runs of the same id had plans of their own. */
export async function planOfRun(
  data: string,
  client: Client,
  { type, status, workflowId, runId, startTime, closeTime }: WorkflowExecutionDescription,
): Promise<TierSummary | undefined> {
  if (type !== 'tier' && type !== 'gc') return undefined;
  if (status.name === 'COMPLETED') return client.workflow.getHandle(workflowId, runId).result();
  const isOfRun = (plan: TierPlan): boolean => {
    if (!closeTime) return isOpen(plan);
    // A stopped plan is revived just before its new run starts.
    const isRevived = plan.revivedAt !== undefined && new Date(plan.createdAt) <= closeTime;
    return isRevived || (new Date(plan.createdAt) >= startTime && new Date(plan.createdAt) <= closeTime);
  };
  const plan = allPlans(data).find((each) => each.workflowId === workflowId && isOfRun(each));
  return plan && summaryOf(data, asOfNow(plan));
}
