// Opens a plan again that was stopped.
import { InputError } from '../../base/errors.js';
import { type AuditEntry, auditPath, readAudit } from '../audit.js';
import { freshLedger, readLedger, sumTallies, tallyOf, totalOf, writeLedger } from './ledger.js';
import { allPlans, isOpen } from './store.js';
import type { TierPlan } from './types.js';

/** Failures and waits from before the plan's last revival no longer count. */
export const stillCounts = ({ status, revival = 0 }: AuditEntry, { revivals = 0 }: TierPlan): boolean =>
  status === 'done' || status === 'skipped' || revival >= revivals;

/** Gives the changes to the plan, whose lock the caller holds. Files that failed get their tries again. */
export function revive(data: string, plan: TierPlan): Partial<TierPlan> {
  const successor = allPlans(data).find((other) => other.workflowId === plan.workflowId && isOpen(other));
  if (successor)
    throw new InputError(`The plan ${successor.id} has taken the place of ${plan.id}. \`ilm plans\` lists both.`);
  const before = readLedger(data, plan);
  const ledger = freshLedger(plan);
  const settled = [...before.settled].map((mark, batch) => {
    if (mark === '0' && !before.open[batch]) return mark;
    const latest = new Map<number | undefined, AuditEntry>();
    for (const entry of readAudit(auditPath(data, `plan-${plan.id}`, String(batch)))) latest.set(entry.item, entry);
    const ended = [...latest.values()].filter(({ status }) => status === 'done' || status === 'skipped');
    const isSettled = mark === '1' && ended.length === latest.size;
    if (isSettled) ledger.ofSettled = sumTallies([ledger.ofSettled, tallyOf(ended)]);
    else ledger.open[batch] = { tally: tallyOf(ended), dueAt: 0 };
    return isSettled ? '1' : '0';
  });
  writeLedger(data, plan, { ...ledger, settled: settled.join('') });
  const now = new Date().toISOString();
  return {
    state: 'approved',
    reason: undefined,
    resumedAt: now,
    revivedAt: now,
    revivals: (plan.revivals ?? 0) + 1,
    excused: Math.max(totalOf(before).failed, plan.excused ?? 0),
  };
}
