import { loadRun, workPath } from '../lib/pipeline/run/run.js';
import { siteRule } from '../lib/results/prune/rule.js';
import { requireSnapshot } from '../lib/store/snapshot/catalog.js';
import { type Services, supervised } from './supervise.js';

export interface ResultActivities {
  /** Gives the report's path. */
  writeReport(id: string): Promise<string>;
  /** Applies the site's rule to the run's device. Gives the number of snapshots that went, or null without a rule. */
  applyRetention(id: string): Promise<number | null>;
}

export function resultActivities(services: Services): ResultActivities {
  const { context } = services;
  const { data } = context;
  return {
    writeReport: (id) =>
      supervised(services, async (executor) => {
        const run = loadRun(data, id);
        // These load DuckDB, which a run without a report never needs.
        const [{ gatherReport }, { storeReport }] = await Promise.all([
          import('../lib/results/report/gather.js'),
          import('../lib/results/report/write.js'),
        ]);
        const manifest = requireSnapshot(data, run.device, run.acq);
        const { threads, queryMemory } = executor;
        const request = { manifest, threads, memory: queryMemory, spillDir: workPath(run) };
        return storeReport(data, manifest, await gatherReport(context, request, executor));
      }),
    applyRetention: (id) =>
      supervised(services, async (executor) => {
        const { device } = loadRun(data, id);
        const what = siteRule(context.site, device);
        if (!what) return null;
        const { pruneTask } = await import('../lib/results/prune/prune.js');
        const items = await executor.run(pruneTask, { data, device, what, apply: true, run: id });
        return items.filter(({ kind, action }) => kind === 'snapshot' && action === 'remove').length;
      }),
  };
}
