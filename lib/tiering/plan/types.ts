import type { PlanRecord, PlanState, PlanTotals } from '../last-plan.js';
import type { Move, MoveOptions } from '../movers/file-mover.js';

export interface PlanRule extends PlanTotals {
  name: string;
  action: Move;
}

/** How a plan is carried out. An approval covers all of it. */
export interface PlanTerms {
  /** By the rule's number in the file list. */
  rules: Record<number, { name: string; options: MoveOptions }>;
  maxRate?: number;
  maxErrorPercent: number;
}

export interface Approval {
  /** The digest of the plan that was approved. */
  digest: string;
  by: string;
  at: string;
}

/** `DATA/plans/<id>/plan.json`. */
export interface TierPlan extends PlanRecord {
  version: 1;
  workflowId: string;
  mover?: string;
  expiresAt: string;
  rules: PlanRule[];
  /** Chosen by the policy, and beyond the caps. */
  leftOut: number;
  batches: number;
  notes: string[];
  warnings: string[];
  terms: PlanTerms;
  /** SHA-256 over the device, the terms, the file list and its batches. */
  digest: string;
  approval?: Approval;
  /** Why it ended as it did, unless it is done. */
  reason?: string;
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

/** What the workflow is to do next. */
export interface PlanStep {
  summary: TierSummary;
  isOver: boolean;
  expiresAt: string;
  /** To move now, this many at a time. */
  batches: number[];
  lanes: number;
  /** With no batches: when to look again. */
  waitMs: number;
}
