import type { TaskContext } from '../base/threads/task.js';
import { measureUsage } from '../store/usage/measure.js';
import type { StagedSnapshot } from './partition/stage.js';
import { type Run, workPath } from './run/run.js';
import { doStep } from './run/step-folder.js';

/** The run's other threads are idle by now, so the query may have the memory of two. */
const THREADS = 2;

/** Gives the manifest and the leaves their `usage`. A leaf that was kept from another day may have that day's, which goes. */
export async function withUsage(run: Run, staged: StagedSnapshot, context: TaskContext): Promise<StagedSnapshot> {
  const { manifest, leaves } = staged;
  const parts = leaves.map(({ leaf, paths }) => ({ leaf, paths: paths.map((path) => workPath(run, path)) }));
  const limits = { memory: THREADS * context.memory, threads: THREADS, spillDir: workPath(run), pulse: context.pulse };
  const { usage, tlds } = await doStep(workPath(run, 'usage'), () => measureUsage(manifest, parts, limits));
  const byTld = new Map(tlds);
  const measured = { ...manifest, usage };
  return {
    manifest: measured,
    leaves: leaves.map(({ leaf, paths }) => ({ leaf: { ...leaf, usage: byTld.get(leaf.tld) }, paths })),
  };
}
