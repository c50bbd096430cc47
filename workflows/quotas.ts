// Reads the quotas for a published snapshot, and tells the site of those that are filling. The snapshot stands whatever happens.
import { ActivityFailure, isCancellation, patched, proxyActivities, rootCause } from '@temporalio/workflow';
import type { QuotaActivities } from '../activities/quotas.js';
import type { QuotaRequest } from '../lib/pipeline/quotas/request.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { ActiveRun } from './active-run.js';
import { longWork } from './activity-options.js';
import { notify } from './outcome.js';

const RETRY = { initialInterval: '1s', maximumAttempts: 4 } as const;

/** `pool` is `gpfs` after a scan, since only those workers can ask GPFS. */
export async function quotas(
  run: ActiveRun,
  summary: RunSummary,
  input: QuotaRequest,
  pool: 'gpfs' | 'main',
): Promise<void> {
  if (!patched('quotas')) return;
  const { id, device, heartbeatSeconds } = run.handle;
  const { readQuotas } = proxyActivities<QuotaActivities>({ ...longWork(pool, heartbeatSeconds), retry: RETRY });
  const { announceQuotas } = proxyActivities<QuotaActivities>({ ...longWork('main', heartbeatSeconds), retry: RETRY });
  const request = { quotas: input.quotas, quotaFiles: input.quotaFiles, filesetFiles: input.filesetFiles };

  run.progress.enter('quotas');
  const { used, warnings, note, isLacking, isWatched } = await run
    .step(() => readQuotas(id, request, summary.used.scan === 'mmapplypolicy'))
    .catch((error): Awaited<ReturnType<typeof readQuotas>> => {
      return {
        warnings: [`The quotas of ${device} could not be read: ${causeOf(error)}`],
        isLacking: true,
        isWatched: false,
      };
    });
  if (used) summary.used.quotas = used;
  if (isLacking) summary.lacksQuotas = true;
  if (note) summary.notes = [...(summary.notes ?? []), note];
  if (warnings.length > 0) {
    summary.warnings.push(...warnings);
    summary.alerts = [...(summary.alerts ?? []), ...warnings];
    await notify({ event: 'warning', device, message: warnings.join(' ') });
  }
  if (!isWatched) return;
  try {
    await run.step(() => announceQuotas(id));
  } catch (error) {
    summary.warnings.push(`A notice of quotas was not delivered: ${causeOf(error)} The next run tries again.`);
  }
}

function causeOf(error: unknown): string {
  if (isCancellation(error) || !(error instanceof ActivityFailure)) throw error;
  return (rootCause(error) ?? error.message).replace(/\.?$/, '.');
}
