// rc-gpfs's flat form: one Parquet file for each chunk.
import { existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { randomId, readAt, syncPath, withFile } from '../../base/files.js';
import { type Executor, type Pulse, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import { MIN_ROW_BYTES } from '../../store/kernel/layout.js';
import { ParquetWriter, type RowList } from '../../store/parquet/writer.js';
import { COLUMNS } from '../../store/snapshot/columns.js';
import type { Run } from '../run/run.js';
import { readListingPlan } from './plan.js';
import { savedSegments, spillPaths } from './segments.js';
import { damagedWork } from './spill.js';

interface FlatFile {
  path: string;
  spills: string[];
}

export function flatFolder(run: Run): string {
  return join(run.folder, 'parquet');
}

/** Writes the converted units `from` up to `to`. A chunk that came as its own file keeps that file's name. */
export function writeFlatFiles(
  run: Run,
  from: number,
  to: number,
  executor: Executor,
  folder: string = flatFolder(run),
): Promise<void> {
  const plan = readListingPlan(run);
  const files = new Map<string, string[]>();
  for (const segment of savedSegments(run, plan, plan.units[from], plan.units[to])) {
    const source = plan.files[segment.file]?.path ?? '';
    const name =
      source === run.listing
        ? `list-${String(segment.chunk).padStart(3, '0')}`
        : basename(source).replace(/\.gz$/i, '');
    files.set(name, [...(files.get(name) ?? []), ...spillPaths(segment)]);
  }
  mkdirSync(folder, { recursive: true });
  const missing = [...files]
    .map(([name, spills]) => ({ path: join(folder, `${name}.parquet`), spills }))
    .filter(({ path }) => !existsSync(path));
  return runAll(executor, writeFlatFileTask, missing);
}

function writeFlatFile({ path, spills }: FlatFile, { pulse }: TaskContext): Promise<void> {
  return withKernel((kernel) => {
    const draft = join(dirname(path), `.${basename(path)}.${randomId()}.tmp`);
    try {
      new ParquetWriter(kernel, COLUMNS, false).write(draft, loadSpills(kernel, spills, pulse));
      syncPath(draft);
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  });
}

export const writeFlatFileTask: Task<FlatFile, void> = task(import.meta.url, writeFlatFile);

function* loadSpills(kernel: Kernel, spills: string[], pulse: Pulse): Generator<RowList> {
  const largest = Math.max(0, ...spills.map((spill) => statSync(spill).size));
  const start = kernel.allocate(largest);
  const list = kernel.allocate(Math.ceil(largest / MIN_ROW_BYTES) * 4);
  for (const spill of spills) {
    const size = withFile(spill, 'r', (fd) => readAt(fd, kernel.bytes.subarray(start, start + largest), 0));
    const count = kernel.wasm.listRows(start, start + size, 0n, 0n, list);
    if (count < 0) throw damagedWork(spill);
    pulse.advance();
    yield { list, count };
  }
}
