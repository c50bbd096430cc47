// What tiering reports. It lies below the tiering layer because a run's summary includes it.

export type PlanState =
  'waiting' | 'approved' | 'running' | 'paused' | 'done' | 'rejected' | 'expired' | 'cancelled' | 'failed';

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
  failed: number;
  /** The sizes of those that are done, as decimal text. */
  bytes: string;
  reasons: Reason[];
}

/** What `tier` returns. */
export interface TierSummary extends Tally {
  plan: string;
  device: string;
  acq: string;
  policy: string;
  state: PlanState;
  reason?: string;
  mover?: string;
  approvedBy?: string;
  planned: PlanTotals;
  leftOut: number;
  /** Planned, and never tried. */
  untried: number;
  warnings: string[];
}

/** What a run that tiers reports. Only `workflowId` is there if the run did not wait for the end. */
export interface TierOfRun {
  workflowId?: string;
  summary?: TierSummary;
  error?: string;
}
