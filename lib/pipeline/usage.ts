import { type Executor, type Task, type TaskContext, task } from '../base/threads/task.js';
import { linksPath } from '../store/rollups/folder.js';
import { measureUsage } from '../store/usage/measure.js';
import { type StagedSnapshot, stageSnapshot } from './partition/stage.js';
import { type Run, workPath } from './run/run.js';
import { doStep } from './run/step-folder.js';

/** Churn, which may run meanwhile, needs little memory, so the query may have that of two threads. */
const THREADS = 2;

/** Gives the manifest and the leaves their `usage`. A leaf that was kept from another day may have that day's, which goes. */
export async function withUsage(run: Run, staged: StagedSnapshot, context: TaskContext): Promise<StagedSnapshot> {
  const { manifest, leaves } = staged;
  const parts = leaves.map(({ leaf, paths }) => ({ leaf, paths: paths.map((path) => workPath(run, path)) }));
  const limits = { memory: THREADS * context.memory, threads: THREADS, spillDir: workPath(run), pulse: context.pulse };
  const { usage, tlds } = await doStep(workPath(run, 'usage'), (draft) =>
    measureUsage(manifest, parts, limits, linksPath(draft)),
  );
  const byTld = new Map(tlds);
  const measured = { ...manifest, usage };
  return {
    manifest: measured,
    leaves: leaves.map(({ leaf, paths }) => ({ leaf: { ...leaf, usage: byTld.get(leaf.tld) }, paths })),
  };
}

async function measureStaged(run: Run, context: TaskContext): Promise<void> {
  await withUsage(run, await stageSnapshot(run), context);
}

export const usageTask: Task<Run, void> = task(import.meta.url, measureStaged);

/** Measures while `work` runs. Publishing, which has one thread and holds the device's lock, then finds that done. */
export async function measureDuring(run: Run, executor: Executor, work: () => Promise<void>): Promise<void> {
  const results = await Promise.allSettled([executor.run(usageTask, run), work()]);
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
