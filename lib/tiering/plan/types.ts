import type { GcScope } from '../../mover/gc/garbage.js';
import type { PlanTotals, TierSummary } from '../../pipeline/run/tier-summary.js';
import type { PlanRecord } from '../last-plan.js';
import type { Move, MoveOptions } from '../movers/file-mover.js';

export interface PlanRule extends PlanTotals {
  name: string;
  action: Move | 'collect';
}

/** How a plan is carried out. An approval covers all of it. */
export interface PlanTerms {
  /** By the rule's number in the file list. */
  rules: Record<number, { name: string; options: MoveOptions }>;
  /** A file stays if it has more names than the plan saw. */
  needsEveryName?: true;
  /** Set in a plan of deletions, which has no rules. */
  gc?: GcScope;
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
  /** The id of the snapshot. Plans of the first release lack it, like `viewpoint`. */
  snapshot?: string;
  /** Who found that the plan can succeed. */
  viewpoint?: string;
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
  /** When `ilm resume` was last used on it. */
  resumedAt?: string;
  /** When it was last resumed after it had been stopped, and how often. */
  revivedAt?: string;
  revivals?: number;
  /** So many failures were known to whoever resumed it, and do not count against the error share. */
  excused?: number;
  /** Why it ended as it did, unless it is done. */
  reason?: string;
}

export interface PlanNotice {
  event: 'approval' | 'expiring' | 'warning' | 'failed';
  message: string;
  /** Tells notices of one event apart. A run sends each once. */
  key?: string;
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
  /** Absent unless the site has a [notify]. */
  notices?: PlanNotice[];
}
