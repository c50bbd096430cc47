import { CancellationScope, proxyActivities } from '@temporalio/workflow';
import type { RunActivities } from '../activities/run.js';
import type { IngestInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { quickWork } from './activity-options.js';
import { notifyingOfFailure, showResult } from './outcome.js';
import { ProgressTracker } from './progress.js';
import { buildSnapshot, withCleanUp } from './snapshot.js';

const { openIngest } = proxyActivities<RunActivities>(quickWork());

/** Makes a snapshot from a listing that exists. */
export function ingest(input: IngestInput): Promise<RunSummary> {
  const progress = new ProgressTracker();
  return notifyingOfFailure(input?.device, async () => {
    const run = await CancellationScope.nonCancellable(() => openIngest(input));
    return showResult(await withCleanUp(run, progress, () => buildSnapshot(run, progress)));
  });
}
