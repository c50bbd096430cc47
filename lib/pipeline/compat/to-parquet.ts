// rc-gpfs's flat Parquet, one file for each chunk, without a snapshot.
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { randomId, syncPath } from '../../base/files.js';
import { counted } from '../../base/text/units.js';
import { type Executor, runAll, type Task } from '../../base/threads/task.js';
import { rootsFor } from '../../site/roots.js';
import { convertChunks } from '../convert/convert.js';
import { writeFlatFiles } from '../convert/flat.js';
import { planListingTask } from '../convert/plan.js';
import { savedSegments } from '../convert/segments.js';
import { type Run, workPath } from '../run/run.js';
import { flatFiles } from './flat-files.js';

export interface Conversion {
  files: string[];
  lines: number;
  warnings: string[];
}

export function parquetPath(chunk: string, folder: string): string {
  return join(folder, `${basename(chunk).replace(/\.gz$/i, '')}.parquet`);
}

/** Another log's files, or those of an earlier split into more chunks, would end up in the same snapshot. */
export function leftoverWarning(chunks: string[], folder: string): string | undefined {
  const own = new Set(chunks.map((chunk) => parquetPath(chunk, folder)));
  const others = existsSync(folder) ? flatFiles(folder).filter((path) => !own.has(path)) : [];
  if (others.length === 0) return undefined;
  return `${folder} also holds ${counted(others.length, 'Parquet file')} from elsewhere, starting with ${others[0]}. convert-to-hive reads every file there, so remove those that do not belong.`;
}

/** Each file appears when it is complete, and replaces an older one. `roots` add to the standard ones. */
export async function convertToParquet(
  chunks: string[],
  folder: string,
  roots: string[],
  executor: Executor,
): Promise<Conversion> {
  const result: Conversion = { files: chunks.map((chunk) => parquetPath(chunk, folder)), lines: 0, warnings: [] };
  mkdirSync(folder, { recursive: true });
  // This thread only directs each chunk's steps, which themselves go to the executor's threads.
  const director: Executor = { ...executor, run: async (each, input) => each.perform(input, executor) };
  const convert: Task<string, void> = {
    module: import.meta.url,
    perform: async (chunk) => {
      const { lines, warnings } = await convertChunk(chunk, folder, roots, executor);
      result.lines += lines;
      result.warnings = [...new Set([...result.warnings, ...warnings])];
    },
  };
  await runAll(director, convert, chunks);
  syncPath(folder);
  return result;
}

async function convertChunk(
  chunk: string,
  folder: string,
  roots: string[],
  executor: Executor,
): Promise<Omit<Conversion, 'files'>> {
  const data = mkdtempSync(join(folder, '.convert-'));
  // The pipeline's own steps do the work, as a run of one chunk that is never published.
  const run: Run = {
    ...{
      id: randomId(),
      data,
      folder: data,
      listing: chunk,
      isOneChunk: true,
      roots: rootsFor(roots),
      device: '',
      acq: '',
      startedAt: '',
    },
    ...{ chunkLines: Number.MAX_SAFE_INTEGER, maxBadLines: 0, allowEmpty: true, keepFlat: false, report: false },
  };
  try {
    mkdirSync(workPath(run), { recursive: true });
    const plan = await executor.run(planListingTask, run);
    await convertChunks(run, 0, 1, executor);
    await writeFlatFiles(run, 0, 1, executor, data);
    renameSync(join(data, 'list-000.parquet'), parquetPath(chunk, folder));
    return { lines: savedSegments(run, plan).reduce((sum, { lines }) => sum + lines, 0), warnings: plan.warnings };
  } finally {
    rmSync(data, { recursive: true, force: true });
  }
}
