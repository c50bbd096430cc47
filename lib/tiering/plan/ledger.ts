// Which batches of a plan are settled, and what came of them. It is derived from the audit log, batch by batch.
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import type { TroubleKind } from '../../mover/hsm/targets/target.js';
import {
  outcomeOf,
  type Reason,
  type Tally,
  type TargetWait,
  type TierSummary,
} from '../../pipeline/run/tier-summary.js';
import type { AuditEntry } from '../audit.js';
import { canBeRevived, planPath, withPlanLock } from './store.js';
import type { TierPlan } from './types.js';

/** `DATA/plans/<id>/progress.json`. */
export interface Ledger {
  version: 1;
  /** A character for each batch, which is `1` once nothing is left to do in it. */
  settled: string;
  ofSettled: Tally;
  /** Batches that were begun and have files left, with the time at which to go on. */
  open: Record<number, { tally: Tally; dueAt: number }>;
  hold?: Hold;
}

/** A target is in trouble. Nothing is tried before `until`, and then only `batch`. */
export interface Hold {
  target: string;
  kind: TroubleKind;
  reason: string;
  since: number;
  until: number;
  batch: number;
}

const MAX_REASONS = 12;
const MAX_REASON_LENGTH = 400;
const NOTHING: Tally = { done: 0, skipped: 0, waiting: 0, failed: 0, bytes: '0', reasons: [] };

const ledgerPath = (data: string, id: string): string => planPath(data, id, 'progress.json');

export function freshLedger({ batches }: TierPlan): Ledger {
  return { version: 1, settled: '0'.repeat(batches), ofSettled: NOTHING, open: {} };
}

export function readLedger(data: string, plan: TierPlan): Ledger {
  return readJsonIfPresent<Ledger>(ledgerPath(data, plan.id)) ?? freshLedger(plan);
}

/** The caller holds the plan's lock. */
export function writeLedger(data: string, { id }: TierPlan, ledger: Ledger): void {
  writeAtomically(ledgerPath(data, id), JSON.stringify(ledger));
}

/** `change` gives the new ledger, or nothing. */
export function changeLedger(
  data: string,
  plan: TierPlan,
  change: (ledger: Ledger) => Ledger | undefined,
): Promise<Ledger> {
  return withPlanLock(data, plan.id, () => {
    const ledger = readLedger(data, plan);
    const changed = change(ledger);
    if (changed) writeLedger(data, plan, changed);
    return changed ?? ledger;
  });
}

export const holdOf = ({ hold, settled }: Ledger): Hold | undefined =>
  hold && settled[hold.batch] === '0' ? hold : undefined;

/** Without `dueAt` the batch is settled, and its tally is never counted again. */
export function recordBatch(
  data: string,
  plan: TierPlan,
  batch: number,
  tally: Tally,
  dueAt?: number,
): Promise<Ledger> {
  return changeLedger(data, plan, (ledger) => {
    if (ledger.settled[batch] === '1') return undefined;
    if (dueAt === undefined) {
      delete ledger.open[batch];
      ledger.settled = `${ledger.settled.slice(0, batch)}1${ledger.settled.slice(batch + 1)}`;
      ledger.ofSettled = sumTallies([ledger.ofSettled, tally]);
    } else ledger.open[batch] = { tally, dueAt };
    return ledger;
  });
}

export function totalOf({ ofSettled, open }: Ledger, exceptBatch?: number): Tally {
  const others = Object.entries(open).flatMap(([batch, { tally }]) => (Number(batch) === exceptBatch ? [] : tally));
  return sumTallies([ofSettled, ...others]);
}

export const triedIn = ({ done, skipped, waiting, failed }: Tally): number => done + skipped + waiting + failed;

export function tallyOf(latest: AuditEntry[]): Tally {
  return sumTallies(
    latest.map(({ status, bytes, trouble, reason = '' }) => {
      // Quoted text is the name of an object, which would make every reason different.
      const general = reason.replace(/"(?:\\.|[^"\\])*"/g, '"..."').slice(0, MAX_REASON_LENGTH);
      const reasons = status === 'done' ? [] : [{ status, reason: general, files: 1 }];
      const blocked = Number(status === 'waiting' && trouble !== undefined);
      return { ...NOTHING, [status]: 1, blocked, bytes: String(bytes), reasons };
    }),
  );
}

export function sumTallies(tallies: Tally[]): Tally {
  const sum = (key: Reason['status'] | 'done' | 'blocked'): number =>
    tallies.reduce((total, tally) => total + (tally[key] ?? 0), 0);
  const reasons = new Map<string, Reason>();
  for (const { status, reason: text, files } of tallies.flatMap((tally) => tally.reasons)) {
    const reason = reasons.has(status + text) || reasons.size < MAX_REASONS ? text : 'other reasons.';
    reasons.set(status + reason, { status, reason, files: files + (reasons.get(status + reason)?.files ?? 0) });
  }
  return {
    done: sum('done'),
    skipped: sum('skipped'),
    waiting: sum('waiting'),
    ...(sum('blocked') > 0 && { blocked: sum('blocked') }),
    failed: sum('failed'),
    bytes: String(tallies.reduce((total, { bytes }) => total + BigInt(bytes), 0n)),
    reasons: [...reasons.values()].sort((a, b) => b.files - a.files),
  };
}

export function summaryOf(data: string, plan: TierPlan, ledger: Ledger = readLedger(data, plan)): TierSummary {
  const { id, device, acq, policy, state, reason, mover, approval, files, bytes, leftOut, warnings } = plan;
  const total = totalOf(ledger);
  const hold = state === 'running' ? holdOf(ledger) : undefined;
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
    ...(hold && { waitingFor: waitOf(hold) }),
    ...(canBeRevived(data, plan) && { canResume: true }),
    warnings,
  };
}

function waitOf({ target, kind, reason, since, until }: Hold): TargetWait {
  return {
    target,
    trouble: kind,
    reason,
    since: new Date(since).toISOString(),
    nextTry: new Date(until).toISOString(),
  };
}
