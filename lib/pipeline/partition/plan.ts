import { join } from 'node:path';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { groupFiles } from '../../store/rollups/folder.js';
import type { SourceFile } from '../../store/rollups/from-files.js';
import { collectBadLines } from '../convert/bad-lines.js';
import { verifyStream } from '../convert/divide-stream.js';
import { readListingPlan } from '../convert/plan.js';
import { savedSegments, spillPaths } from '../convert/segments.js';
import { emptyRunError } from '../run/losses.js';
import { type Run, workPath } from '../run/run.js';
import { doStep, writeWorkJson } from '../run/step-folder.js';
import { currentSpills } from './merge-spills.js';
import { type Batch, planBatches, surveySpills } from './slices.js';
import { fingerprintOf, keepUnchangedLeaves } from './unchanged.js';

export interface PartitionPlan {
  batches: number;
  /** All rows, and those that have to be written because their tld changed. */
  rows: number;
  changedRows: number;
  badLines: number;
}

export interface PartitionBatch extends Batch {
  /** In place of slices: files of unchanged leaves, which need only today's roll-ups. */
  kept?: SourceFile[];
}

export const batchFolderName = (batch: number): string => `parquet-${batch}`;
export const partitionPlanFolder = (run: Run): string => workPath(run, 'slices');

function planPartition(run: Run, { pulse, memory }: TaskContext): Promise<PartitionPlan> {
  return doStep(partitionPlanFolder(run), (draft) => {
    const listing = readListingPlan(run);
    const segments = savedSegments(run, listing);
    verifyStream(listing, segments);
    const badLines = collectBadLines(run, listing, segments);
    const paths = currentSpills(run, segments.flatMap(spillPaths));
    const contents = surveySpills(paths, listing.spillBytes, pulse);
    if (contents.length === 0 && !run.allowEmpty) throw emptyRunError(run);
    const kept = keepUnchangedLeaves(run, contents, draft, pulse);
    const changed = contents.filter(({ tld }) => !kept.has(tld));
    const batches = planBatches(run, changed, paths, Math.min(listing.spillBytes, memory), pulse);
    for (const [at, batch] of batches.entries()) writeWorkJson(join(draft, `${at}.json`), batch);
    const keptFiles = [...kept].flatMap(([tld, { leaf, paths }]) =>
      paths.map((path, at) => ({ tld, path, rows: leaf.files[at]?.rows ?? 0 })),
    );
    const keptBatches = groupFiles(keptFiles, ({ rows }) => rows);
    keptBatches.forEach((files, at) => {
      writeWorkJson(join(draft, `${batches.length + at}.json`), {
        spills: [],
        slices: [],
        kept: files,
      } satisfies PartitionBatch);
    });
    writeWorkJson(join(draft, 'kept.json'), [...kept.values()]);
    writeWorkJson(
      join(draft, 'expected.json'),
      changed.map((content) => [content.tld, fingerprintOf(content)]),
    );
    const count = (tlds: { rows: number }[]): number => tlds.reduce((sum, { rows }) => sum + rows, 0);
    return {
      batches: batches.length + keptBatches.length,
      rows: count(contents),
      changedRows: count(changed),
      badLines,
    };
  });
}

export const planPartitionTask: Task<Run, PartitionPlan> = task(import.meta.url, planPartition);
