// What the owner of the data directory may decide about a plan.
import { userInfo } from 'node:os';
import { InputError } from '../../base/errors.js';
import { verifiedBatches } from './contents.js';
import { readLedger, writeLedger } from './ledger.js';
import { revive } from './revive.js';
import { canBeRevived, changePlan, isOpen, requirePlan } from './store.js';
import type { Approval, TierPlan } from './types.js';

export type Decision = 'approve' | 'reject' | 'pause' | 'resume';

export function currentUser(): string {
  if (process.env.SUDO_USER) return process.env.SUDO_USER;
  try {
    return userInfo().username;
  } catch {
    return `uid ${process.geteuid?.()}`;
  }
}

export function approvalBy(by: string, digest: string): Approval {
  return { digest, by, at: new Date().toISOString() };
}

/** Repeating a decision changes nothing. One that no longer can be made is an InputError. */
export async function decide(data: string, id: string, decision: Decision, reason?: string): Promise<TierPlan> {
  const seen = requirePlan(data, id);
  if (decision === 'approve' && seen.state === 'waiting') await verifiedBatches(data, seen);
  return changePlan(data, seen.id, (plan) => {
    const { state } = plan;
    if (decision === 'reject' && state === 'rejected') return undefined;
    if (canBeRevived(data, plan)) {
      if (decision === 'resume') return revive(data, plan);
      throw new InputError(`The plan ${plan.id} was stopped. \`ilm resume ${plan.id}\` goes on with it.`);
    }
    if (!isOpen(plan)) {
      const remedy = state === 'done' ? '' : ` Make a new one with \`ilm ${plan.kind ?? 'tier'}\`.`;
      throw new InputError(`The plan ${plan.id} is over: its state is "${state}".${remedy}`);
    }
    if (decision === 'reject') {
      if (state === 'waiting')
        return { state: 'rejected', reason: `By ${currentUser()}${reason ? `: ${reason}` : '.'}` };
      throw new InputError(`The plan ${plan.id} has been approved. \`ilm cancel ${plan.id}\` stops it.`);
    }
    if (decision === 'approve')
      return state === 'waiting' ? { state: 'approved', approval: approvalBy(currentUser(), seen.digest) } : undefined;
    if (state === 'waiting')
      throw new InputError(`The plan ${plan.id} has not been approved. \`ilm approve ${plan.id}\` starts it.`);
    if (decision === 'pause') return { state: 'paused' };
    // Whoever resumes a plan that waits for a target wants it tried at once.
    const ledger = readLedger(data, plan);
    if (ledger.hold) writeLedger(data, plan, { ...ledger, hold: undefined });
    return { state: state === 'paused' ? 'approved' : state, resumedAt: new Date().toISOString() };
  });
}
