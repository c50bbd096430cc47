import { InputError } from '../lib/base/errors.js';
import { compareOnGpu } from '../lib/pipeline/gpu/engine.js';
import { loadRun } from '../lib/pipeline/run/run.js';
import { type Services, supervised } from './supervise.js';

export interface GpuActivities {
  /** Gives the number of batches that it left for the CPU. */
  compareOnGpu(id: string, key: string, batches: number): Promise<number>;
}

const MAX_BATCHES = 10_000_000;

export function gpuActivities(services: Services): GpuActivities {
  const { data, site } = services.context;
  return {
    compareOnGpu: (id, key, batches) =>
      supervised(services, ({ pulse }) => {
        if (!Number.isInteger(batches) || batches > MAX_BATCHES)
          throw new InputError('The number of batches is not a whole number.');
        return compareOnGpu(site, loadRun(data, id), key, batches, pulse);
      }),
  };
}
