import { expect, test } from 'vitest';
import { gpuWaitSeconds } from '../../../../lib/pipeline/gpu/presence.js';
import { scratch } from '../../../helpers/scratch.js';

test('churn waits for GPU jobs only where Slurm may start them', () => {
  const wait = (enabled) => gpuWaitSeconds({ data: scratch(), site: { slurm: { enabled, workers: { gpu: {} } } } });
  expect([true, undefined, false].map(wait)).toEqual([120, 120, undefined]);
});
