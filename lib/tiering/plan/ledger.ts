// Which batches of a plan are settled, and what came of them. It is derived from the audit log, batch by batch.
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { outcomeOf, type Reason, type Tally, type TierSummary } from '../../pipeline/run/tier-summary.js';
import type { AuditEntry } from '../audit.js';
import { planPath, withPlanLock } from './store.js';
import type { TierPlan } from './types.js';

/** `DATA/plans/<id>/progress.json`. */
export interface Ledger {
  version: 1;
  /** A character for each batch, which is `1` once nothing is left to do in it. */
  settled: string;
  ofSettled: Tally;
  /** Batches that were begun and have files left, with the time at which to go on. */
  open: Record<number, { tally: Tally; dueAt: number }>;
}

const MAX_REASONS = 12;
const MAX_REASON_LENGTH = 400;
const NOTHING: Tally = { done: 0, skipped: 0, waiting: 0, failed: 0, bytes: '0', reasons: [] };

const ledgerPath = (data: string, id: string): string => planPath(data, id, 'progress.json');

export function readLedger(data: string, { id, batches }: TierPlan): Ledger {
  const stored = readJsonIfPresent<Ledger>(ledgerPath(data, id));
  return stored ?? { version: 1, settled: '0'.repeat(batches), ofSettled: NOTHING, open: {} };
}

/** Without `dueAt` the batch is settled, and its tally is never counted again. */
export function recordBatch(data: string, plan: TierPlan, batch: number, tally: Tally, dueAt?: number): Promise<void> {
  return withPlanLock(data, plan.id, () => {
    const ledger = readLedger(data, plan);
    if (ledger.settled[batch] === '1') return;
    if (dueAt === undefined) {
      delete ledger.open[batch];
      ledger.settled = `${ledger.settled.slice(0, batch)}1${ledger.settled.slice(batch + 1)}`;
      ledger.ofSettled = sumTallies([ledger.ofSettled, tally]);
    } else ledger.open[batch] = { tally, dueAt };
    writeAtomically(ledgerPath(data, plan.id), JSON.stringify(ledger));
  });
}

export function totalOf({ ofSettled, open }: Ledger, exceptBatch?: number): Tally {
  const others = Object.entries(open).flatMap(([batch, { tally }]) => (Number(batch) === exceptBatch ? [] : tally));
  return sumTallies([ofSettled, ...others]);
}

export const triedIn = ({ done, skipped, waiting, failed }: Tally): number => done + skipped + waiting + failed;

export function tallyOf(latest: AuditEntry[]): Tally {
  return sumTallies(
    latest.map(({ status, bytes, reason = '' }) => {
      // Quoted text is the name of an object, which would make every reason different.
      const general = reason.replace(/"(?:\\.|[^"\\])*"/g, '"..."').slice(0, MAX_REASON_LENGTH);
      const reasons = status === 'done' ? [] : [{ status, reason: general, files: 1 }];
      return { ...NOTHING, [status]: 1, bytes: String(bytes), reasons };
    }),
  );
}

function sumTallies(tallies: Tally[]): Tally {
  const sum = (key: Reason['status'] | 'done'): number => tallies.reduce((total, tally) => total + tally[key], 0);
  const reasons = new Map<string, Reason>();
  for (const { status, reason: text, files } of tallies.flatMap((tally) => tally.reasons)) {
    const reason = reasons.has(status + text) || reasons.size < MAX_REASONS ? text : 'other reasons.';
    reasons.set(status + reason, { status, reason, files: files + (reasons.get(status + reason)?.files ?? 0) });
  }
  return {
    done: sum('done'),
    skipped: sum('skipped'),
    waiting: sum('waiting'),
    failed: sum('failed'),
    bytes: String(tallies.reduce((total, { bytes }) => total + BigInt(bytes), 0n)),
    reasons: [...reasons.values()].sort((a, b) => b.files - a.files),
  };
}

export function summaryOf(data: string, plan: TierPlan, ledger: Ledger = readLedger(data, plan)): TierSummary {
  const { id, device, acq, policy, state, reason, mover, approval, files, bytes, leftOut, warnings } = plan;
  const total = totalOf(ledger);
  return {
    plan: id,
    kind: plan.kind,
    device,
    acq,
    policy,
    state,
    outcome: outcomeOf({ state, ...total }),
    reason,
    mover,
    approvedBy: approval?.by,
    planned: { files, bytes },
    leftOut,
    ...total,
    untried: files - triedIn(total),
    warnings,
  };
}
