// A plan's state lives in the data directory, where only its owner can change it. Signals only say "look again".
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { InputError, unlessMissing } from '../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { withLock } from '../../base/posix/lock.js';
import { OPEN_STATES, type PlanState } from '../../pipeline/run/tier-summary.js';
import { planRecordPath } from '../last-plan.js';
import type { TierPlan } from './types.js';

const PLAN_ID = /^[0-9a-f]{12}$/;
/** How long a plan that was stopped keeps its file list. */
const REVIVAL_MS = 14 * 86_400_000;

export const PLAN_FILES = { list: 'files.list', batches: 'batches.json', sample: 'sample.list' } as const;

export function planPath(data: string, id: string, ...names: string[]): string {
  if (typeof id !== 'string' || !PLAN_ID.test(id)) throw new InputError('The plan id is not 12 hex digits.');
  return join(dirname(planRecordPath(data, id)), ...names);
}

export const isOpen = ({ state }: TierPlan): boolean => OPEN_STATES.includes(state);

const wasStopped = ({ state, approval }: TierPlan): boolean => state === 'failed' && approval !== undefined;

export const canBeRevived = (data: string, plan: TierPlan): boolean =>
  wasStopped(plan) && existsSync(planPath(data, plan.id, PLAN_FILES.list));

export function findPlan(data: string, id: string): TierPlan | undefined {
  const plan = PLAN_ID.test(id) ? readJsonIfPresent<TierPlan>(planRecordPath(data, id)) : undefined;
  if (plan && plan.version > 1)
    throw new InputError(
      `The plan ${id} has format version ${plan.version}, and this release reads 1. Upgrade gpfs-ilm.`,
    );
  // Older demos left a record that is only for their report.
  return plan?.version ? plan : undefined;
}

export function planIds(data: string): string[] {
  return unlessMissing(() => readdirSync(join(data, 'plans'))) ?? [];
}

/** Newest first. */
export function allPlans(data: string): TierPlan[] {
  return planIds(data)
    .flatMap((id) => findPlan(data, id) ?? [])
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
}

/** By its own id, or by that of its workflow. */
export function requirePlan(data: string, id: string): TierPlan {
  const plan = findPlan(data, id) ?? allPlans(data).find(({ workflowId }) => workflowId === id);
  if (plan) return plan;
  throw new InputError(`There is no plan "${String(id).slice(0, 200)}" in ${data}. \`ilm plans\` lists them.`);
}

export function savePlan(data: string, plan: TierPlan): TierPlan {
  writeAtomically(planRecordPath(data, plan.id), `${JSON.stringify(plan, null, 2)}\n`);
  if (!isOpen(plan) && !wasStopped(plan)) dropList(data, plan);
  return plan;
}

/** The file list of a plan that is over can be gigabytes, and the audit log says what became of it. */
function dropList(data: string, { id }: TierPlan): void {
  for (const name of Object.values(PLAN_FILES)) rmSync(planPath(data, id, name), { force: true });
}

export function withPlanLock<T>(data: string, id: string, action: () => T | Promise<T>): Promise<T> {
  return withLock(planPath(data, id, 'lock'), action);
}

/** `change` gives the keys to replace, or nothing. It sees a plan whose time is up as expired. */
export function changePlan(
  data: string,
  given: string,
  change: (plan: TierPlan) => Partial<TierPlan> | undefined,
): Promise<TierPlan> {
  const { id } = requirePlan(data, given);
  return withPlanLock(data, id, () => {
    let plan = requirePlan(data, id);
    if (isOverdue(plan)) plan = savePlan(data, { ...plan, state: 'expired', reason: 'Nobody approved it in time.' });
    const changes = change(plan);
    return changes ? savePlan(data, { ...plan, ...changes }) : plan;
  });
}

export function isOverdue({ state, expiresAt }: TierPlan): boolean {
  return state === 'waiting' && Date.now() >= Date.parse(expiresAt);
}

/** Only a running workflow records an expiry, so readers work it out. */
export function asOfNow(plan: TierPlan): TierPlan {
  return isOverdue(plan) ? { ...plan, state: 'expired' } : plan;
}

/** Ends a plan, unless it is over already. */
export function endPlan(data: string, id: string, state: PlanState, reason?: string): Promise<TierPlan> {
  return changePlan(data, id, (plan) => (isOpen(plan) ? { state, reason } : undefined));
}

/**
 * For a workflow that is making a plan: any earlier plan under its id has lost its driver. Those that were stopped, and
 * any stopped long ago, can no longer be resumed. Gives the other open plans.
 */
export async function endLostPlans(data: string, workflowId: string): Promise<TierPlan[]> {
  const plans = allPlans(data);
  for (const { id } of plans.filter((plan) => canBeRevived(data, plan)))
    await withPlanLock(data, id, () => {
      const plan = requirePlan(data, id);
      const isOld = Date.now() - statSync(planRecordPath(data, id)).mtimeMs > REVIVAL_MS;
      if (wasStopped(plan) && (isOld || plan.workflowId === workflowId)) dropList(data, plan);
    });
  const open = plans.filter(isOpen);
  for (const plan of open)
    if (plan.workflowId === workflowId) await endPlan(data, plan.id, 'cancelled', 'Its workflow was terminated.');
  return open.filter((plan) => plan.workflowId !== workflowId);
}
