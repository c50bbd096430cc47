import { proxyActivities } from '@temporalio/workflow';
import type { RunActivities } from '../activities/run.js';
import type { IngestInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { conductRun } from './active-run.js';
import { quickWork } from './activity-options.js';
import { prune, report } from './after-snapshot.js';
import { quotas } from './quotas.js';
import { snapshot } from './snapshot.js';
import { checkWorkerJobs } from './worker-jobs.js';

const { openIngest } = proxyActivities<RunActivities>(quickWork());

/** Makes a snapshot from a listing that exists. */
export function ingest(input: IngestInput): Promise<RunSummary> {
  return conductRun(input, openIngest, async (run) => {
    // Not awaited, since a command that computes by itself brings no worker that asks Slurm.
    await run.guardWith(() => checkWorkerJobs(run));
    const summary = await snapshot(run);
    await quotas(run, summary, input, 'main');
    await report(run, summary);
    await prune(run, summary);
    return summary;
  });
}
