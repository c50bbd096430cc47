// What tiering reports. It lies below the tiering layer because a run's summary includes it.
import { counted, formatCount, formatSize } from '../../base/text/units.js';

export type PlanState =
  'waiting' | 'approved' | 'running' | 'paused' | 'done' | 'rejected' | 'expired' | 'cancelled' | 'failed';

/**
 * What came of a plan. Its state only says how it ended: a plan is `done` once each file has had its tries.
 * - pending: it is not over.
 * - complete: it ran to its end, and no file failed. Some may have been skipped.
 * - partial: it moved some files, and others failed or were never tried.
 * - failed: it moved nothing, because of failures.
 * - nothing: it moved nothing, and nothing failed: it was empty, all skipped, rejected, expired or cancelled.
 */
export type PlanOutcome = 'pending' | 'complete' | 'partial' | 'failed' | 'nothing';

export const OPEN_STATES: readonly PlanState[] = ['waiting', 'approved', 'running', 'paused'];

export interface PlanTotals {
  files: number;
  /** Decimal text. */
  bytes: string;
}

export interface Reason {
  status: 'skipped' | 'waiting' | 'failed';
  reason: string;
  files: number;
}

/** Files by their latest outcome. */
export interface Tally {
  done: number;
  skipped: number;
  waiting: number;
  /** Those of the waiting that wait for a target, and not for cold storage. Absent if there are none. */
  blocked?: number;
  failed: number;
  /** The sizes of those that are done, as decimal text. */
  bytes: string;
  reasons: Reason[];
}

/** Why a plan that is running moves nothing. Times are ISO 8601. */
export interface TargetWait {
  target: string;
  trouble: 'throttling' | 'away' | 'full';
  /** What the target last answered. */
  reason: string;
  since: string;
  nextTry: string;
}

/** What `tier` and `gc` return. */
export interface TierSummary extends Tally {
  plan: string;
  /** The counts of such a plan are of objects. */
  kind?: 'gc';
  device: string;
  acq: string;
  policy: string;
  state: PlanState;
  /** Absent from the results of workflows that ended before this key existed. `outcomeOf` serves for those too. */
  outcome?: PlanOutcome;
  reason?: string;
  mover?: string;
  approvedBy?: string;
  planned: PlanTotals;
  leftOut: number;
  /** Planned, and never tried. */
  untried: number;
  waitingFor?: TargetWait;
  /** It was stopped, and `ilm resume` goes on with it. */
  canResume?: true;
  warnings: string[];
}

/** What a run that tiers reports. Only `workflowId` is there if the run did not wait for the end. */
export interface TierOfRun {
  workflowId?: string;
  summary?: TierSummary;
  error?: string;
}

type Ending = Pick<TierSummary, 'state' | 'done' | 'failed'>;

export function outcomeOf({ state, done, failed }: Ending): PlanOutcome {
  if (OPEN_STATES.includes(state)) return 'pending';
  if (done === 0) return failed > 0 || state === 'failed' ? 'failed' : 'nothing';
  return state === 'done' && failed === 0 ? 'complete' : 'partial';
}

/** A word or two for a person, in place of the state. It is "done" only for a plan that is complete. */
export function outcomeLabel(ending: Ending): string {
  if (ending.state !== 'done') return ending.state;
  if (ending.failed > 0) return ending.done > 0 ? 'partly failed' : 'failed';
  return ending.done > 0 ? 'done' : 'nothing done';
}

/** What a plan counts. */
export const nounOf = ({ kind }: Pick<TierSummary, 'kind'>): string => (kind === 'gc' ? 'object' : 'file');

export function describeWait({ target, trouble, since, nextTry }: TargetWait): string {
  const from = since.slice(since.slice(0, 10) === nextTry.slice(0, 10) ? 11 : 0, 19).replace('T', ' ');
  return `waiting for target ${target}, which is ${trouble} (since ${from}, next try at ${nextTry.slice(11, 19)} UTC)`;
}

export function describeCounts(summary: TierSummary): string {
  const { kind, done, bytes, skipped, failed, waiting, blocked = 0, untried } = summary;
  const counts = [
    `${counted(done, nounOf(summary))} ${kind === 'gc' ? 'deleted' : 'done'} (${formatSize(BigInt(bytes))})`,
    `${formatCount(skipped)} skipped`,
    `${formatCount(failed)} failed`,
    waiting > blocked && `${formatCount(waiting - blocked)} in cold storage`,
    blocked > 0 && `${formatCount(blocked)} waiting for a target`,
    untried > 0 && `${formatCount(untried)} not tried`,
  ];
  return counts.filter(Boolean).join(', ');
}
