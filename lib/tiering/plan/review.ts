// The bookkeeping steps of the workflows `tier` and `gc`.
import { rmSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { openGcRequest, withdrawGc } from '../gc/request.js';
import { tieringSettings } from '../settings.js';
import { holdOf, type Ledger, readLedger, summaryOf } from './ledger.js';
import { noticesOf, reminderTime } from './notices.js';
import { openRequest, planToCarryOn, withdrawTier } from './request.js';
import { changePlan, endPlan, findPlan, isOpen, planPath, requirePlan } from './store.js';
import { findRequest } from './stored-request.js';
import type { PlanStep, TierPlan } from './types.js';

/** Each adds six events to the history before the workflow may continue as new. */
const BATCHES_PER_STEP = 256;
/** A decision is followed by a signal. This is for one whose command died in between. */
const MAX_WAIT_MS = 600_000;

export interface OpenedTier {
  id: string;
  device: string;
  isMade: boolean;
}

type Open = (context: Context, id: string, workflowId: string, input: unknown) => OpenedTier;

/** `id` is for the new plan, unless the input names one to go on with. */
function opening(record: (...args: Parameters<Open>) => { device: string }): Open {
  return (context, id, workflowId, input) => {
    const earlier = planToCarryOn(input);
    if (earlier) return { id: earlier, device: ownPlan(context.data, earlier, workflowId).device, isMade: true };
    return { id, device: record(context, id, workflowId, input).device, isMade: false };
  };
}

export const openTier: Open = opening(openRequest);
export const openGc: Open = opening(openGcRequest);

/** Only one workflow drives a plan, so its cap on the rate holds. */
export function ownPlan(data: string, id: string, workflowId: string): TierPlan {
  const plan = requirePlan(data, id);
  if (plan.workflowId === workflowId) return plan;
  throw new InputError(
    `The plan ${plan.id} belongs to the workflow ${plan.workflowId}. Use \`ilm resume ${plan.id}\`.`,
  );
}

export async function reviewPlan({ data, site }: Context, id: string, workflowId: string): Promise<PlanStep> {
  const plan = await changePlan(data, ownPlan(data, id, workflowId).id, (now) => {
    if (now.state !== 'approved' && now.state !== 'running') return undefined;
    const state = readLedger(data, now).settled.includes('0') ? 'running' : 'done';
    return state === now.state ? undefined : { state };
  });
  if (!isOpen(plan)) spendRequest(data, plan.id);
  const ledger = readLedger(data, plan);
  const dueTimes = plan.state === 'running' ? dueTimesOf(ledger) : [];
  if (plan.state === 'waiting') dueTimes.push(Date.parse(plan.expiresAt));
  const isHeard = Boolean(site.notify?.command ?? site.notify?.webhook);
  if (isHeard && plan.state === 'waiting' && reminderTime(plan) > Date.now()) dueTimes.push(reminderTime(plan));
  const summary = summaryOf(data, plan, ledger);
  const batches = plan.state === 'running' ? dueBatches(ledger) : [];
  return {
    summary,
    isOver: !isOpen(plan),
    expiresAt: plan.expiresAt,
    batches,
    // Batches of deletions that began together would each walk the trees.
    lanes: Math.min(plan.kind === 'gc' ? 1 : tieringSettings(site).parallel_batches, batches.length),
    waitMs: dueTimes.reduce((least, at) => Math.min(least, Math.max(at - Date.now(), 1)), MAX_WAIT_MS),
    notices: isHeard ? noticesOf(plan, summary) : undefined,
  };
}

function dueTimesOf(ledger: Ledger): number[] {
  const hold = holdOf(ledger);
  return hold ? [hold.until] : Object.values(ledger.open).map(({ dueAt }) => dueAt);
}

function dueBatches(ledger: Ledger): number[] {
  const { settled, open } = ledger;
  const hold = holdOf(ledger);
  if (hold) return hold.until <= Date.now() ? [hold.batch] : [];
  const due: number[] = [];
  for (let at = settled.indexOf('0'); at >= 0 && due.length < BATCHES_PER_STEP; at = settled.indexOf('0', at + 1))
    if ((open[at]?.dueAt ?? 0) <= Date.now()) due.push(at);
  return due;
}

/** A command that is repeated to resume its plan records the request again, and that must not outlive the plan. */
function spendRequest(data: string, id: string): void {
  const request = findRequest(data, id);
  if (request?.kind === 'gc') withdrawGc(data, request.input);
  else if (request?.isRecorded) withdrawTier(data, request.input);
}

/** For a workflow that ends before its plan has. */
export async function abandonPlan({ data }: Context, id: string, workflowId: string, failure?: string): Promise<void> {
  const [plan, request] = [findPlan(data, id), findRequest(data, id)];
  if ((plan ?? request)?.workflowId !== workflowId) return;
  spendRequest(data, id);
  if (!plan) rmSync(planPath(data, id), { recursive: true, force: true });
  else if (failure === undefined) await endPlan(data, id, 'cancelled');
  else await endPlan(data, id, 'failed', String(failure).slice(0, 4000));
}
