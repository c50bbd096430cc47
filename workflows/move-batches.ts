import { mapParallel } from '../lib/base/parallel.js';
import type { BatchResult } from '../lib/tiering/plan/move-batch.js';
import type { PlanStep } from '../lib/tiering/plan/types.js';

/** After a halt or a failure no batch starts, and those that run are awaited. The first failure is then thrown. */
export async function moveBatches(
  { batches, lanes }: Pick<PlanStep, 'batches' | 'lanes'>,
  move: (batch: number) => Promise<BatchResult>,
  onMoved: (bytes: number) => void,
): Promise<void> {
  const failures: unknown[] = [];
  const moveOrStop = async (batch: number): Promise<void> => {
    try {
      const { bytes, isHalted } = await move(batch);
      onMoved(bytes);
      if (!isHalted) return;
    } catch (error) {
      failures.push(error);
      // In recorded histories, a batch that ends in the same task as a failed one still starts its successor.
      await Promise.resolve();
    }
    throw new Error('No further batch starts.');
  };
  await mapParallel(batches, lanes, moveOrStop).catch(() => {});
  if (failures.length > 0) throw failures[0];
}
