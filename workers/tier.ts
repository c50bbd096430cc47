// The calling side of the workflows `tier` and `gc`.
import type { Client, WorkflowHandle } from '@temporalio/client';
import { readPolicy } from '../lib/policy/policy.js';
import type { Context } from '../lib/site/context.js';
import { orShipped } from '../lib/site/policies.js';
import { requireSnapshot } from '../lib/store/snapshot/catalog.js';
import { allowGc, type GcInput } from '../lib/tiering/gc/request.js';
import { allowTier, type TierInput } from '../lib/tiering/plan/request.js';
import type { TierPlan } from '../lib/tiering/plan/types.js';
import { PLAN_CHANGED_SIGNAL, QUEUES } from '../workflows/contracts.js';
import type { WorkflowRequest } from './client.js';
import { gcRequest, tierRequest } from './requests.js';

/** Checks and records the owner's request. The same one finds its workflow again, until the policy or snapshot changes. */
export function ownTierRequest(context: Context, input: TierInput): WorkflowRequest & { input: TierInput } {
  const { digest } = readPolicy(orShipped(input.policy), { macros: input.macros });
  const snapshot = requireSnapshot(context.data, input.device, input.acq);
  const allowed = allowTier(context, input);
  return { ...tierRequest(allowed, digest, snapshot.id), input: allowed };
}

/** As `ownTierRequest`. */
export function ownGcRequest(context: Context, input: GcInput): WorkflowRequest {
  const snapshot = requireSnapshot(context.data, input.device);
  return gcRequest(allowGc(context, input), snapshot.id);
}

/** Makes the plan's workflow read its state again. One that was terminated starts anew, and goes on where it was. */
export function wakePlan(client: Client, plan: TierPlan): Promise<WorkflowHandle> {
  const { id, kind, workflowId, device, state, revivedAt, resumedAt } = plan;
  // The run that saw a plan stop may still be sending its notice, and would end without reading the signal.
  const isRevived = state === 'approved' && revivedAt !== undefined && revivedAt === resumedAt;
  return client.workflow.signalWithStart(kind ?? 'tier', {
    workflowId,
    taskQueue: QUEUES.main,
    args: [{ plan: id }],
    staticSummary: kind === 'gc' ? `Collect the garbage of ${device}` : `Tier ${device}`,
    signal: PLAN_CHANGED_SIGNAL,
    workflowIdConflictPolicy: isRevived ? 'TERMINATE_EXISTING' : 'USE_EXISTING',
  });
}
