import { ActivityFailure, isCancellation, proxyActivities } from '@temporalio/workflow';
import type { ResultActivities } from '../activities/results.js';
import type { RunHandle } from '../activities/run.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { longWork } from './activity-options.js';
import type { ProgressTracker } from './progress.js';

const MAX_ATTEMPTS = 4;

/** What follows a published snapshot. The snapshot stands whatever happens here, so a failure is only a warning. */
export async function finishRun(run: RunHandle, published: RunSummary, progress: ProgressTracker): Promise<RunSummary> {
  const options = longWork('cpu', run.heartbeatSeconds);
  const cpu = proxyActivities<ResultActivities>({
    ...options,
    retry: { ...options.retry, maximumAttempts: MAX_ATTEMPTS },
  });
  const summary = { ...published, warnings: [...published.warnings], paths: { ...published.paths } };
  const warn =
    (what: string, command: string) =>
    (error: unknown): undefined => {
      if (isCancellation(error) || !(error instanceof ActivityFailure)) throw error;
      const cause = (error.cause ?? error).message.replace(/\.?$/, '.');
      summary.warnings.push(`${what}: ${cause} \`ilm ${command}\` tries again.`);
    };

  if (run.report) {
    progress.enter('report');
    const again = `report --device ${run.device} --acq ${run.acq}`;
    summary.paths.report = await cpu.writeReport(run.id).catch(warn('No report was written', again));
  }

  if (run.retention) {
    progress.enter('prune');
    const again = `prune --device ${run.device} --apply`;
    summary.pruned = (await cpu.applyRetention(run.id).catch(warn('The retention rule failed', again))) ?? undefined;
  }
  return summary;
}
