import { InputError } from '../lib/base/errors.js';
import type { Executor } from '../lib/base/threads/task.js';
import { type ChurnPlan, compareBatches, planChurnTask } from '../lib/pipeline/churn/steps.js';
import { convertChunks } from '../lib/pipeline/convert/convert.js';
import { splitListing } from '../lib/pipeline/convert/divide-stream.js';
import { writeFlatFiles } from '../lib/pipeline/convert/flat.js';
import { mergeGroups, planGroupsTask } from '../lib/pipeline/partition/merge-spills.js';
import { type PartitionPlan, planPartitionTask } from '../lib/pipeline/partition/plan.js';
import { writeBatches } from '../lib/pipeline/partition/write.js';
import { publishTask } from '../lib/pipeline/run/publish.js';
import { loadRun, type Run } from '../lib/pipeline/run/run.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { measureDuring } from '../lib/pipeline/usage.js';
import { type Services, supervised } from './supervise.js';

/** Those that take a range of units return how much they did, for the workflow's progress. */
export interface SnapshotActivities {
  splitListing(id: string): Promise<{ units: number; bytes: number }>;
  convertChunks(id: string, from: number, to: number): Promise<number>;
  writeFlat(id: string, from: number, to: number): Promise<number>;
  /** With `mayMerge`, it may instead ask for so many groups of spills to be merged first. */
  planPartition(id: string, mayMerge?: boolean): Promise<PartitionPlan | { groups: number }>;
  mergeSpills(id: string, from: number, to: number): Promise<number>;
  writePartition(id: string, from: number, to: number): Promise<number>;
  planChurn(id: string): Promise<ChurnPlan>;
  compareLeaves(id: string, key: string, from: number, to: number): Promise<number>;
  publishSnapshot(id: string, key: string): Promise<RunSummary | null>;
}

type RangeWork = (run: Run, from: number, to: number, executor: Executor) => Promise<void>;

const MAX_UNITS = 10_000_000;

export function snapshotActivities(services: Services): SnapshotActivities {
  const onRun = <T>(id: string, work: (run: Run, executor: Executor) => Promise<T>): Promise<T> =>
    supervised(services, (executor) => work(loadRun(services.context.data, id), executor));
  const onRange = (id: string, from: number, to: number, work: RangeWork): Promise<number> =>
    onRun(id, async (run, executor) => {
      if (![from, to].every((end) => Number.isInteger(end) && end >= 0 && end <= MAX_UNITS)) {
        throw new InputError('The range of work is not two whole numbers.');
      }
      await work(run, from, to, executor);
      return executor.pulse.done;
    });
  return {
    splitListing: (id) =>
      onRun(id, async (run, executor) => {
        const { units, files } = await splitListing(run, executor);
        return { units: units.length - 1, bytes: files.reduce((sum, file) => sum + file.size, 0) };
      }),
    convertChunks: (id, from, to) => onRange(id, from, to, convertChunks),
    writeFlat: (id, from, to) => onRange(id, from, to, writeFlatFiles),
    planPartition: (id, mayMerge) =>
      onRun(id, async (run, executor) => {
        const groups = mayMerge ? await executor.run(planGroupsTask, { run }) : 0;
        return groups > 0 ? { groups } : executor.run(planPartitionTask, run);
      }),
    mergeSpills: (id, from, to) => onRange(id, from, to, mergeGroups),
    writePartition: (id, from, to) => onRange(id, from, to, writeBatches),
    planChurn: (id) => onRun(id, (run, executor) => executor.run(planChurnTask, run)),
    compareLeaves: (id, key, from, to) =>
      onRange(id, from, to, (run, _from, _to, executor) => {
        const compare = (): Promise<void> => compareBatches(run, key, from, to, executor);
        return from === 0 ? measureDuring(run, executor, compare) : compare();
      }),
    publishSnapshot: (id, key) => onRun(id, (run, executor) => executor.run(publishTask, { run, key })),
  };
}
