// What the report and retention need to know of tiering plans.

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../base/errors.js';
import { readJsonIfPresent } from '../base/files.js';
import { OPEN_STATES, type PlanState, type PlanTotals } from '../pipeline/run/tier-summary.js';

/** The part of `DATA/plans/<id>/plan.json` that is read here. */
export interface PlanRecord extends PlanTotals {
  id: string;
  /** Absent from a tiering plan. */
  kind?: 'gc';
  device: string;
  /** The snapshot that it was made from. */
  acq: string;
  policy: string;
  createdAt: string;
  state: PlanState;
  rules: (PlanTotals & { name: string })[];
  tlds: (PlanTotals & { tld: string | null })[];
}

export function planRecordPath(data: string, id: string): string {
  return join(data, 'plans', id, 'plan.json');
}

/** The tiering plans, oldest first. */
export function listPlans(data: string, device: string): PlanRecord[] {
  const entries = unlessMissing(() => readdirSync(join(data, 'plans'), { withFileTypes: true })) ?? [];
  return entries
    .filter((entry) => entry.isDirectory())
    .flatMap(({ name }) => readJsonIfPresent<PlanRecord>(planRecordPath(data, name)) ?? [])
    .filter((plan) => plan.device === device && plan.kind === undefined)
    .sort((a, b) => Date.parse(a.createdAt) - Date.parse(b.createdAt));
}

/** The newest plan made from the snapshot of `acq` or an earlier one. */
export function lastPlan(data: string, device: string, acq: string): PlanRecord | undefined {
  return listPlans(data, device).findLast((plan) => plan.acq <= acq);
}

/** Plans that may still read their snapshots. */
export function openPlans(data: string, device: string): PlanRecord[] {
  return listPlans(data, device).filter((plan) => OPEN_STATES.includes(plan.state));
}
