import { CancellationScope, proxyActivities } from '@temporalio/workflow';
import type { RunActivities } from '../activities/run.js';
import type { PolicySummary } from '../lib/pipeline/gpfs/summary.js';
import type { LifecycleInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { quickWork } from './activity-options.js';
import { notifyingOfFailure, showResult } from './outcome.js';
import { ProgressTracker } from './progress.js';
import { scan } from './scan.js';
import { buildSnapshot, withCleanUp } from './snapshot.js';
import { tierAfterRun } from './tier-after-run.js';
import { withinHours } from './waiting.js';

const { openLifecycle } = proxyActivities<RunActivities>(quickWork());

/** Scans a device and makes a snapshot of it. With a policy that gives no listing to make one of, it stops early. */
export function lifecycle(input: LifecycleInput): Promise<RunSummary | PolicySummary> {
  const progress = new ProgressTracker();
  return notifyingOfFailure(input?.device, async () => {
    const run = await CancellationScope.nonCancellable(() => openLifecycle(input));
    const steps = async (): Promise<RunSummary | PolicySummary> => {
      const { summary, isForSnapshot } = await scan(run, progress);
      if (!isForSnapshot) return summary;
      return buildSnapshot(run, progress, summary.used);
    };
    const result = await withCleanUp(run, progress, () => withinHours(run.maxHours, steps));
    return showResult('acq' in result ? await tierAfterRun(input, result, progress) : result);
  });
}
