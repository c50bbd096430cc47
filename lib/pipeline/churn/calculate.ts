import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inlineExecutor, type TaskContext } from '../../base/threads/task.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { type BatchResult, combineBatches } from './combine.js';
import { compareUnits } from './compare.js';
import type { ChurnRow } from './counts.js';
import { planComparison, publishedSide } from './units.js';

/** The churn between any two snapshots, computed on the calling thread. It stores nothing. */
export async function compareSnapshots(
  data: string,
  earlier: Manifest,
  later: Manifest,
  context: TaskContext = inlineExecutor(),
): Promise<ChurnRow[]> {
  const { comparison, batches } = planComparison(publishedSide(data, earlier), publishedSide(data, later));
  const scratch = mkdtempSync(join(tmpdir(), 'ilm-churn-'));
  try {
    const results: BatchResult[] = [];
    for (const [at, units] of batches.entries()) {
      const folder = join(scratch, String(at));
      mkdirSync(folder);
      results.push({ folder, units: await compareUnits({ ...comparison, units }, folder, context.pulse) });
    }
    return await combineBatches(comparison, results, context);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
