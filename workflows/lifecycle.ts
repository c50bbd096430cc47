import { proxyActivities } from '@temporalio/workflow';
import type { RunActivities } from '../activities/run.js';
import type { PolicySummary } from '../lib/pipeline/gpfs/summary.js';
import type { LifecycleInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { conductRun } from './active-run.js';
import { quickWork } from './activity-options.js';
import { prune, report } from './after-snapshot.js';
import { catalogue } from './catalogue.js';
import { quotas } from './quotas.js';
import { scan } from './scan.js';
import { snapshot } from './snapshot.js';
import { tierAfterRun } from './tier-after-run.js';
import { timeLimit } from './waiting.js';
import { checkWorkerJobs } from './worker-jobs.js';

const { openLifecycle } = proxyActivities<RunActivities>(quickWork());

/** A device's day. With a policy that gives no listing to make a snapshot of, it ends after the scan. */
export function lifecycle(input: LifecycleInput): Promise<RunSummary | PolicySummary> {
  return conductRun(input, openLifecycle, async (run) => {
    await run.guardWith(timeLimit(run.handle.maxHours));
    await run.step(() => checkWorkerJobs(run));

    const listing = await scan(run);
    if (!listing.isForSnapshot) return listing.summary;
    const summary = await snapshot(run, listing.summary.used);
    await catalogue(run, summary);
    await quotas(run, summary, input, 'gpfs');
    await report(run, summary);
    await prune(run, summary);
    await tierAfterRun(run, summary, input);
    return summary;
  });
}
