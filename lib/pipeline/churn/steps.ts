// A run's churn is computed from its staged snapshot, so that a run that fails here has published nothing.

import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { range } from '../../base/batches.js';
import { errorCode, InputError } from '../../base/errors.js';
import { readJson } from '../../base/files.js';
import { type Executor, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { findNeighbours, type Neighbours } from '../../store/snapshot/catalog.js';
import { dropSpills } from '../partition/merge-spills.js';
import { stageSnapshot } from '../partition/stage.js';
import { checkReplacement } from '../run/losses.js';
import { type Run, workPath } from '../run/run.js';
import { doStep, stepResult, writeWorkJson } from '../run/step-folder.js';
import { combineBatches } from './combine.js';
import { compareUnits, type UnitResult } from './compare.js';
import type { ChurnRow } from './counts.js';
import { type ChurnBatch, type Comparison, planComparison, publishedSide, type Side } from './units.js';

export interface ChurnPlan {
  /** Names the neighbours that the plan compares with. If another run changes them, the plan is out of date. */
  key: string;
  batches: number;
  rows: number;
  /** Set if some paths are not to be compared, which the GPU cannot tell. */
  needsCpu?: boolean;
}

export type Role = keyof Neighbours;

type Planned = { role: Role; comparison: Comparison; from: number; to: number };
type Job = { run: Run; key: string; batch: number };

/** The snapshots around the run's day. Once the run has published, it is not its own neighbour. */
function neighboursOf(run: Run): Neighbours {
  const { prior, current, successor } = findNeighbours(run.data, run.device, run.acq);
  return { prior, current: current?.id === run.id ? undefined : current, successor };
}

export function churnKey(run: Run): string {
  const { prior, current, successor } = neighboursOf(run);
  return createHash('sha256').update(`${prior?.id} ${current?.id} ${successor?.id}`).digest('hex').slice(0, 12);
}

function churnFolder(run: Run, key: string, batch?: number): string {
  if (!/^[0-9a-f]{12}$/.test(key)) throw new InputError('The churn key is not 12 hex digits.');
  return workPath(run, batch === undefined ? `churn-${key}` : `churn-${key}-${batch}`);
}

async function planChurn(run: Run): Promise<ChurnPlan> {
  const { manifest, leaves } = await stageSnapshot(run);
  checkReplacement(run, manifest, neighboursOf(run).current);
  dropSpills(run);
  const staged: Side = {
    manifest,
    leaves: leaves.map(({ leaf, paths }) => ({ leaf, paths: paths.map((path) => workPath(run, path)) })),
  };
  const key = churnKey(run);
  return doStep(churnFolder(run, key), (draft) => {
    const plan: ChurnPlan = { key, batches: 0, rows: 0 };
    const neighbours = neighboursOf(run);
    const planned = (['prior', 'current', 'successor'] as const).flatMap((role): Planned[] => {
      const other = neighbours[role] && publishedSide(run.data, neighbours[role]);
      if (!other) return [];
      const { comparison, batches } =
        role === 'successor' ? planComparison(staged, other) : planComparison(other, staged);
      const from = plan.batches;
      if (comparison.ignored) plan.needsCpu = true;
      for (const units of batches) {
        writeWorkJson(join(draft, `${plan.batches++}.json`), {
          attributes: comparison.attributes,
          ignored: comparison.ignored,
          units,
        } satisfies ChurnBatch);
        plan.rows += Math.round(units.reduce((sum, unit) => sum + unit.rows, 0));
      }
      return [{ role, comparison, from, to: plan.batches }];
    });
    writeWorkJson(join(draft, 'comparisons.json'), planned);
    return plan;
  });
}

export const planChurnTask: Task<Run, ChurnPlan> = task(import.meta.url, planChurn);

/** Does one batch with `compare`, which fills the folder as `compareUnits` does. */
export async function doChurnBatch(
  { run, key, batch }: Job,
  compare: (batch: ChurnBatch, folder: string) => Promise<UnitResult[]>,
): Promise<void> {
  try {
    await doStep(churnFolder(run, key, batch), (draft) =>
      compare(readJson(join(churnFolder(run, key), `${batch}.json`)), draft),
    );
  } catch (error) {
    // A neighbour was replaced or pruned meanwhile. Publishing sees that too, and asks for a new plan.
    if (errorCode(error) !== 'ENOENT' || churnKey(run) === key) throw error;
  }
}

function compareBatch(job: Job, { pulse }: TaskContext): Promise<void> {
  return doChurnBatch(job, (batch, folder) => compareUnits(batch, folder, pulse));
}

export const compareBatchTask: Task<Job, void> = task(import.meta.url, compareBatch);

export function compareBatches(run: Run, key: string, from: number, to: number, executor: Executor): Promise<void> {
  return runAll(
    executor,
    compareBatchTask,
    range(from, to).map((batch) => ({ run, key, batch })),
  );
}

export interface RunChurn {
  comparison: Comparison;
  rows: ChurnRow[];
}

export async function collectChurn(
  run: Run,
  key: string,
  context: TaskContext,
): Promise<Partial<Record<Role, RunChurn>>> {
  const results: Partial<Record<Role, RunChurn>> = {};
  for (const { role, comparison, from, to } of readJson<Planned[]>(join(churnFolder(run, key), 'comparisons.json'))) {
    const folders = range(from, to).map((batch) => churnFolder(run, key, batch));
    const batches = folders.map((folder) => ({ folder, units: stepResult<UnitResult[]>(folder) }));
    results[role] = { comparison, rows: await combineBatches(comparison, batches, context) };
  }
  return results;
}
