// A watcher can stop and a target can fail while a plan waits, so it is judged again when someone approves it.
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { describeError, InputError } from '../../base/errors.js';
import { readPlanFile } from '../../policy/plan/plan-file.js';
import type { ChosenFile } from '../../policy/plan/types.js';
import type { Context } from '../../site/context.js';
import { findSnapshot } from '../../store/snapshot/catalog.js';
import { describeRefusals, readinessOf } from '../readiness/refusal.js';
import { asOfNow, PLAN_FILES, planPath, requirePlan } from './store.js';

/** What a process sees of watchers, mounts and targets depends on these. */
export function viewpointOf({ configPath = '' }: Context): string {
  return `${process.geteuid?.()}@${hostname()}:${configPath}`;
}

/**
 * Throws an InputError if a waiting plan would fail. A process that sees things differently from the worker which made
 * the plan, such as one on a login node, judges it only if it is going to move the files itself.
 */
export async function requireReady(context: Context, id: string, willMove?: () => Promise<boolean>): Promise<void> {
  const plan = requirePlan(context.data, id);
  const sample = planPath(context.data, plan.id, PLAN_FILES.sample);
  if (asOfNow(plan).state !== 'waiting' || !existsSync(sample)) return;
  if (plan.viewpoint !== viewpointOf(context) && !(await willMove?.())) return;
  const files: ChosenFile[] = [];
  for await (const file of readPlanFile(sample)) files.push(file);
  const { device, acq, terms } = plan;
  const scan = findSnapshot(context.data, device, acq)?.scan;
  const why = await readinessOf(context, { device, scan, files, rules: terms.rules }, false).then(
    ({ refusals }) => describeRefusals(refusals),
    describeError,
  );
  if (why) throw new InputError(`The plan ${plan.id} cannot succeed as things are, and still waits.\n${why}`);
}
