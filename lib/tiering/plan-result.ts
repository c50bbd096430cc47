import { outcomeLabel, outcomeOf, type PlanOutcome, type PlanState } from '../pipeline/run/tier-summary.js';
import type { PlanRecord } from './last-plan.js';
import { summaryOf } from './plan/ledger.js';
import { asOfNow, findPlan } from './plan/store.js';

/** What has become of a plan so far. The counts are of files, and add up to those planned. */
export interface PlanResult {
  state: PlanState;
  outcome: PlanOutcome;
  /** For a person, such as "done", "partly failed" or "waiting". */
  label: string;
  moved: number;
  movedBytes: number;
  skipped: number;
  failed: number;
  /** Not tried, or waiting for cold storage. */
  left: number;
}

export function planResult(data: string, record: PlanRecord): PlanResult {
  const plan = findPlan(data, record.id);
  const { state, done, bytes, skipped, failed } = plan ? summaryOf(data, asOfNow(plan)) : endingOfBareRecord(record);
  return {
    state,
    outcome: outcomeOf({ state, done, failed }),
    label: outcomeLabel({ state, done, failed }),
    moved: done,
    movedBytes: Number(bytes),
    skipped,
    failed,
    left: record.files - done - skipped - failed,
  };
}

type Ending = { state: PlanState; bytes: string } & Record<'done' | 'skipped' | 'failed', number>;

/** Older demos kept no ledger. They wrote their record only once every file had moved. */
function endingOfBareRecord({ state, files, bytes }: PlanRecord): Ending {
  const isDone = state === 'done';
  return { state, done: isDone ? files : 0, bytes: isDone ? bytes : '0', skipped: 0, failed: 0 };
}
