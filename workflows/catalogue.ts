import { patched, proxyActivities } from '@temporalio/workflow';
import type { CatalogueActivities } from '../activities/catalogue.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';
import { warningOf } from './after-snapshot.js';

const MAX_ATTEMPTS = 4;

/** Tells the catalogue what the scan found. It runs on the pool that scans, since it looks at live files. */
export async function catalogue(run: ActiveRun, summary: RunSummary): Promise<void> {
  if (!patched('catalogue')) return;
  const options = longWork('gpfs', run.handle.heartbeatSeconds);
  const retry = { ...options.retry, maximumAttempts: MAX_ATTEMPTS };
  const { updateCatalogue } = proxyActivities<CatalogueActivities>({ ...options, retry });
  try {
    summary.warnings.push(...(await run.step(() => updateCatalogue(run.handle.id))));
  } catch (error) {
    summary.warnings.push(warningOf(error, 'The catalogue was not brought up to date', 'catalogue --rebuild'));
  }
}
