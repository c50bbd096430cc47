import { channelsOf } from '../lib/operate/schedule/notify.js';
import type { QuotaOutcome } from '../lib/pipeline/quotas/read.js';
import type { QuotaRequest } from '../lib/pipeline/quotas/request.js';
import { loadRun } from '../lib/pipeline/run/run.js';
import { hasSiteQuotas, siteQuotasOf } from '../lib/results/quotas/site.js';
import { senderOfActivity } from './notify.js';
import { type Services, supervised } from './supervise.js';

export interface QuotaActivities {
  /** `isWatched` says that the device has quotas, and the site somebody to tell of them. */
  readQuotas(
    id: string,
    request: QuotaRequest,
    wasScannedByGpfs?: boolean,
  ): Promise<QuotaOutcome & { isWatched: boolean }>;
  announceQuotas(id: string): Promise<void>;
}

export function quotaActivities(services: Services): QuotaActivities {
  const { context } = services;
  return {
    readQuotas: (id, request, wasScannedByGpfs) =>
      supervised(services, async (executor) => {
        const run = loadRun(context.data, id);
        const { readQuotasTask } = await import('../lib/pipeline/quotas/read.js');
        const outcome = await executor.run(readQuotasTask, { context: { ...context }, run, request, wasScannedByGpfs });
        const hasQuotas = outcome.used !== undefined || hasSiteQuotas(siteQuotasOf(context.site, run.device));
        return { ...outcome, isWatched: hasQuotas && channelsOf(context.site.notify).length > 0 };
      }),
    announceQuotas: (id) =>
      supervised(services, async (executor) => {
        const { announceQuotas } = await import('../lib/operate/schedule/quota-notices.js');
        await announceQuotas(context, loadRun(context.data, id), senderOfActivity(), executor);
      }),
  };
}
