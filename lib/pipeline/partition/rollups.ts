// A run's roll-ups: each batch writes one part, and publishing gives the parts their place.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { range } from '../../base/batches.js';
import { linkOrCopy, readJsonIfPresent, writeAtomically } from '../../base/files.js';
import {
  completeParts,
  type FileNumber,
  indexPath,
  linksPath,
  partPath,
  type RollupIndex,
  rollupFolder,
} from '../../store/rollups/folder.js';
import type { RollupDay } from '../../store/rollups/writer.js';
import { DEFAULT_COLD_DAYS } from '../../store/snapshot/classes.js';
import { type Run, workPath } from '../run/run.js';
import { stepResult, writeWorkJson } from '../run/step-folder.js';
import { batchFolderName, type PartitionPlan, partitionPlanFolder } from './plan.js';
import type { StagedSnapshot } from './stage.js';

export const rollupDayOf = ({ acq, coldDays = DEFAULT_COLD_DAYS }: Run): RollupDay => ({ acq, coldDays });

export const batchRollupPath = (batchFolder: string): string => join(batchFolder, 'part.rollup');

/** `paths` are the Parquet files that the batch's part sums up, relative to the work folder. */
export function noteRolledUp(batchFolder: string, paths: string[]): void {
  writeWorkJson(join(batchFolder, 'rolled-up.json'), paths);
}

/** The parts are synced already. One that an older release's batch lacks is made when it is first needed. */
export function placeRollups(run: Run, { manifest, leaves }: StagedSnapshot): void {
  const folder = rollupFolder(run.data, manifest);
  mkdirSync(folder, { recursive: true });
  const numbers = new Map(
    leaves.flatMap(({ paths }, leaf) => paths.map((path, file): [string, FileNumber] => [path, [leaf, file]])),
  );
  const { coldDays } = rollupDayOf(run);
  const parts: FileNumber[][] = [];
  for (const batch of range(0, stepResult<PartitionPlan>(partitionPlanFolder(run)).batches)) {
    const source = workPath(run, batchFolderName(batch));
    const paths = readJsonIfPresent<string[]>(join(source, 'rolled-up.json'));
    if (!paths) continue;
    const files = paths.map((path) => numbers.get(path)).filter((file) => file !== undefined);
    linkOrCopy(batchRollupPath(source), partPath(folder, files, coldDays));
    parts.push(files);
  }
  const links = linksPath(workPath(run, 'usage'));
  if (existsSync(links)) linkOrCopy(links, linksPath(folder));
  const all = completeParts(
    leaves.map(({ leaf }) => leaf),
    parts,
  );
  writeAtomically(indexPath(folder), JSON.stringify({ coldDays, parts: all } satisfies RollupIndex));
}
