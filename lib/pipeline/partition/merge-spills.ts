// Every slice reads from every spill, so that cost grows with the square of the listing. Past a size, spills are first
// merged in groups. A merged spill holds only a short stretch of paths, so a slice needs just one or two of each group.
import { existsSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { range } from '../../base/batches.js';
import { readJson } from '../../base/files.js';
import { type Executor, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { withKernel } from '../../store/kernel/kernel.js';
import { verifyStream } from '../convert/divide-stream.js';
import { readListingPlan } from '../convert/plan.js';
import { savedSegments, spillPaths } from '../convert/segments.js';
import { addHash, damagedWork, seedHashes, writeSortedSpill } from '../convert/spill.js';
import { type Run, workPath } from '../run/run.js';
import { doStep, stepResult, writeWorkJson } from '../run/step-folder.js';
import { loadSlices, mergeSlice } from './load.js';
import { type Batch, planBatches, surveySpills, type TldContent } from './slices.js';

type Sum = Pick<TldContent, 'rows' | 'hash'>;
type Group = { run: Run; group: number };

/** Up to here, the second pass over all rows would cost more than it saves. */
const MAX_DIRECT_SPILLS = 1024;

const groupsFolder = (run: Run): string => workPath(run, 'groups');
const planFolder = ({ run, group }: Group): string => workPath(run, `group-${group}`);
const batchFolder = ({ run, group }: Group, batch: number): string => workPath(run, `group-${group}-${batch}`);
const doneFolder = ({ run, group }: Group): string => workPath(run, `merged-${group}`);
const spillIn = (folder: string): string => join(folder, 'merged.rows');
const groupSpills = (run: Run, group: number): string[] =>
  readJson<string[]>(join(groupsFolder(run), `${group}.json`)).map((path) => workPath(run, path));
const total = (sums: Sum[]): Sum =>
  sums.reduce((sum, { rows, hash }) => ({ rows: sum.rows + rows, hash: addHash(sum.hash, hash) }), {
    rows: 0,
    hash: '0',
  });

/** Gives the number of groups, which is 0 if the spills are few. */
function planGroups({ run, limit = MAX_DIRECT_SPILLS }: { run: Run; limit?: number }): Promise<number> | number {
  const listing = readListingPlan(run);
  const segments = savedSegments(run, listing);
  const spills = segments.flatMap(spillPaths);
  if (spills.length <= limit) return 0;
  // A corrupt listing should not be merged for hours before it is refused.
  verifyStream(listing, segments);
  return doStep(groupsFolder(run), (draft) => {
    const size = Math.ceil(Math.sqrt(spills.length));
    const count = Math.ceil(spills.length / size);
    for (const group of range(0, count)) {
      const own = spills.slice(group * size, (group + 1) * size);
      writeWorkJson(
        join(draft, `${group}.json`),
        own.map((path) => relative(workPath(run), path)),
      );
    }
    return count;
  });
}

export const planGroupsTask: Task<{ run: Run; limit?: number }, number> = task(import.meta.url, planGroups);

/** The spills that hold all rows between them: a group's merged ones, once it has those. */
export function currentSpills(run: Run, converted: string[]): string[] {
  if (!existsSync(groupsFolder(run))) return converted;
  return range(0, stepResult<number>(groupsFolder(run))).flatMap((group) => {
    const done = doneFolder({ run, group });
    if (!existsSync(done)) return groupSpills(run, group);
    return range(0, stepResult<number>(done)).map((batch) => spillIn(batchFolder({ run, group }, batch)));
  });
}

/** Merges the groups `from` up to `to`. Progress counts groups. */
export async function mergeGroups(run: Run, from: number, to: number, executor: Executor): Promise<void> {
  for (const group of range(from, to)) {
    const job = { run, group };
    await doStep(doneFolder(job), async () => {
      const { batches, expected } = await executor.run(planGroupTask, job);
      await runAll(
        executor,
        mergeBatchTask,
        range(0, batches).map((batch) => ({ ...job, batch })),
      );
      const { rows, hash } = total(range(0, batches).map((batch) => stepResult<Sum>(batchFolder(job, batch))));
      // The merged spills get fingerprints of their own, which would hide any loss from the later check.
      if (rows !== expected.rows || hash !== expected.hash) throw damagedWork(planFolder(job));
      return batches;
    });
    if (!run.keepFlat) for (const path of groupSpills(run, group)) rmSync(path, { force: true });
    executor.pulse.advance(1);
  }
}

function planGroup(job: Group, { pulse, memory }: TaskContext): Promise<{ batches: number; expected: Sum }> {
  const { run, group } = job;
  return doStep(planFolder(job), (draft) => {
    const { spillBytes } = readListingPlan(run);
    const spills = groupSpills(run, group);
    const contents = surveySpills(spills, spillBytes, pulse);
    const batches = planBatches(run, contents, spills, Math.min(spillBytes, memory), pulse);
    for (const [at, batch] of batches.entries()) writeWorkJson(join(draft, `${at}.json`), batch);
    return { batches: batches.length, expected: total(contents) };
  });
}

export const planGroupTask: Task<Group, { batches: number; expected: Sum }> = task(import.meta.url, planGroup);

async function mergeBatch(job: Group & { batch: number }, { pulse }: TaskContext): Promise<void> {
  await doStep(batchFolder(job, job.batch), (draft) =>
    withKernel((kernel): Sum => {
      const batch = readJson<Batch>(join(planFolder(job), `${job.batch}.json`));
      seedHashes(kernel, job.run.data);
      const extents = loadSlices(kernel, job.run, batch);
      const lists = batch.slices.map((slice, at) => ({ ...slice, ...mergeSlice(kernel, slice, extents[at] ?? []) }));
      writeSortedSpill(kernel, lists, spillIn(draft));
      pulse.advance();
      return total(lists.map(({ listed }) => listed));
    }),
  );
}

export const mergeBatchTask: Task<Group & { batch: number }, void> = task(import.meta.url, mergeBatch);

/** Once the snapshot is staged, this frees their space early, mostly before they ever reach the disk. */
export function dropSpills(run: Run): void {
  const converted = savedSegments(run, readListingPlan(run)).flatMap(spillPaths);
  for (const path of new Set([...converted, ...currentSpills(run, converted)])) rmSync(path, { force: true });
}
