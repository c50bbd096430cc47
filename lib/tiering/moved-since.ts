// What plans have moved that a snapshot does not show yet.
import { basename } from 'node:path';
import { counted, formatSize } from '../base/text/units.js';
import { auditFilesSince, snapshotTime } from '../store/actions/audit-files.js';
import type { Manifest } from '../store/snapshot/manifest.js';
import { readAudit } from './audit.js';
import { MOVES, type Move } from './movers/file-mover.js';
import { readLedger } from './plan/ledger.js';
import { allPlans } from './plan/store.js';
import type { TierPlan } from './plan/types.js';

export interface Moved {
  files: number;
  bytes: number;
}

/** A file that was migrated and then recalled counts in both. */
export interface MovedSince extends Moved {
  /** The ids of the plans that moved something, oldest first. */
  plans: string[];
  actions: Partial<Record<Move, Moved>>;
}

type Part = Moved & { action: Move };

const PAST: Record<Move, string> = { migrate: 'migrated', premigrate: 'premigrated', recall: 'recalled' };

/** Undefined if no plan has moved a file of the snapshot's device since its scan began. */
export function movedSince(data: string, snapshot: Manifest): MovedSince | undefined {
  const since = snapshotTime(snapshot);
  const plans = allPlans(data).filter(({ device, approval }) => device === snapshot.device && approval);
  const moved: MovedSince = { files: 0, bytes: 0, plans: [], actions: {} };
  for (const plan of plans.toReversed()) {
    for (const { action, files, bytes } of movesOf(data, plan, since)) {
      if (files === 0) continue;
      if (moved.plans.at(-1) !== plan.id) moved.plans.push(plan.id);
      moved.actions[action] ??= { files: 0, bytes: 0 };
      for (const total of [moved, moved.actions[action]]) {
        total.files += files;
        total.bytes += bytes;
      }
    }
  }
  return moved.files > 0 ? moved : undefined;
}

/** A plan's log can have millions of lines, so its ledger answers for settled batches wherever that is exact. */
function* movesOf(data: string, plan: TierPlan, since: string): Generator<Part> {
  const actions = MOVES.filter((move) => plan.rules.some(({ action }) => action === move));
  const [first] = actions;
  if (first === undefined) return;
  const isAllSince = actions.length === 1 && (plan.approval?.at ?? '') >= since;
  const ledger = isAllSince ? readLedger(data, plan) : undefined;
  if (ledger) yield { action: first, files: ledger.ofSettled.done, bytes: Number(ledger.ofSettled.bytes) };
  if (ledger && !ledger.settled.includes('0')) return;
  for (const file of auditFilesSince(data, since, `plan-${plan.id}`)) {
    if (ledger?.settled[Number(basename(file, '.jsonl'))] === '1') continue;
    for (const { status, time, action, bytes } of readAudit(file))
      if (status === 'done' && time >= since) yield { action: action as Move, files: 1, bytes };
  }
}

/** A sentence to stand beside figures from that snapshot. */
export function describeMovedSince({ plans, actions }: MovedSince): string {
  const parts = MOVES.flatMap((move) => {
    const moved = actions[move];
    return moved ? `${PAST[move]} ${counted(moved.files, 'file')} (${formatSize(moved.bytes)})` : [];
  });
  const who = plans.length === 1 ? `the plan ${plans[0]} has` : `${plans.length} plans have`;
  return `Since this snapshot, ${who} ${parts.join(' and ')}. The next scan will show that.`;
}
