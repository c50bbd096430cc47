// What follows a published snapshot. Each step adds its result to the run's summary.
import { ActivityFailure, isCancellation, proxyActivities } from '@temporalio/workflow';
import type { ResultActivities } from '../activities/results.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';

const MAX_ATTEMPTS = 4;

export async function report(run: ActiveRun, summary: RunSummary): Promise<void> {
  const { id, device, acq, report: isWanted } = run.handle;
  if (!isWanted) return;
  run.progress.enter('report');
  try {
    summary.paths.report = await run.step(() => activitiesOf(run).writeReport(id));
  } catch (error) {
    summary.warnings.push(warningOf(error, 'No report was written', `report --device ${device} --acq ${acq}`));
  }
}

export async function prune(run: ActiveRun, summary: RunSummary): Promise<void> {
  const { id, device, retention } = run.handle;
  if (!retention) return;
  run.progress.enter('prune');
  try {
    summary.pruned = (await run.step(() => activitiesOf(run).applyRetention(id))) ?? undefined;
  } catch (error) {
    summary.warnings.push(warningOf(error, 'The retention rule failed', `prune --device ${device} --apply`));
  }
}

function activitiesOf(run: ActiveRun): ResultActivities {
  const options = longWork('cpu', run.handle.heartbeatSeconds);
  return proxyActivities<ResultActivities>({ ...options, retry: { ...options.retry, maximumAttempts: MAX_ATTEMPTS } });
}

/** The snapshot stands whatever happens to these steps, so their own failure is only a warning. */
export function warningOf(error: unknown, what: string, command: string): string {
  if (isCancellation(error) || !(error instanceof ActivityFailure)) throw error;
  const cause = (error.cause ?? error).message.replace(/\.?$/, '.');
  return `${what}: ${cause} \`ilm ${command}\` tries again.`;
}
