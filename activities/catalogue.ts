import { existsSync } from 'node:fs';
import { catalogueFolder } from '../lib/mover/catalogue/files/folder.js';
import { loadRun, workPath } from '../lib/pipeline/run/run.js';
import { type Services, supervised } from './supervise.js';

export interface CatalogueActivities {
  /** Brings the catalogue up to date with the run's snapshot. Gives warnings. */
  updateCatalogue(id: string): Promise<string[]>;
}

export function catalogueActivities(services: Services): CatalogueActivities {
  const { context } = services;
  return {
    updateCatalogue: (id) =>
      supervised(services, async ({ pulse, threads, queryMemory }) => {
        // This loads DuckDB, which a site that moves no data never needs.
        if (!context.site.tiering && !existsSync(catalogueFolder(context.data))) return [];
        const { updateCatalogue } = await import('../lib/mover/catalogue/update.js');
        const run = loadRun(context.data, id);
        const limits = { threads, memory: queryMemory, spillDir: workPath(run) };
        return (await updateCatalogue(context, run.device, { limits, onProgress: () => pulse.advance() })).warnings;
      }),
  };
}
