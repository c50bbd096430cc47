// Carries out one batch of an approved plan. Its audit file says what earlier attempts have settled.
import { InputError } from '../../base/errors.js';
import { withLock } from '../../base/posix/lock.js';
import { readPlanFile } from '../../policy/plan/plan-file.js';
import type { Context } from '../../site/context.js';
import { collectGarbage } from '../gc/collect.js';
import { readGarbageList } from '../gc/list.js';
import { BatchLog, type BatchWork } from './batch-log.js';
import { verifiedBatches } from './contents.js';
import { holdOf, readLedger } from './ledger.js';
import { moveFiles } from './move-files.js';
import { findPlan, PLAN_FILES, planPath } from './store.js';
import type { TierPlan } from './types.js';

export interface BatchResult {
  bytes: number;
  /** The plan is no longer running, or waits for a target. */
  isHalted: boolean;
}

const POLL_MS = 250;
const LOCKS = 1024;

const isRunning = (plan?: TierPlan): boolean => plan?.state === 'running' && plan.approval !== undefined;

export async function moveBatch(context: Context, plan: TierPlan, work: BatchWork): Promise<BatchResult> {
  const { data } = context;
  const { batch, lanes, signal } = work;
  if (!isRunning(plan) || isHeld(data, plan, batch)) return { bytes: 0, isHalted: true };
  const halt = new AbortController();
  const timer = setInterval(() => stillRuns(data, plan.id) || halt.abort(), POLL_MS);
  try {
    const ends = await verifiedBatches(data, plan);
    if (!(Number.isInteger(batch) && ends[batch] && lanes >= 1))
      throw new InputError(`The plan ${plan.id} has no such batch.`);
    const range = [planPath(data, plan.id, PLAN_FILES.list), ends[batch - 1], ends[batch]] as const;
    const { gc } = plan.terms;
    const run = async (): Promise<number> =>
      gc
        ? new BatchLog(context, plan, await all(readGarbageList(...range)), work, halt).run((items, log) =>
            collectGarbage(gc, items, log),
          )
        : new BatchLog(context, plan, await all(readPlanFile(...range)), work, halt).run(moveFiles);
    // An earlier attempt may still be at it.
    const bytes = await withLock(planPath(data, plan.id, 'locks', String(batch % LOCKS)), run, signal);
    signal.throwIfAborted();
    return { bytes, isHalted: halt.signal.aborted || holdOf(readLedger(data, plan)) !== undefined };
  } catch (error) {
    // A plan that ends takes its file list with it.
    if (signal.aborted || stillRuns(data, plan.id)) throw error;
    return { bytes: 0, isHalted: true };
  } finally {
    clearInterval(timer);
  }
}

function isHeld(data: string, plan: TierPlan, batch: number): boolean {
  const hold = holdOf(readLedger(data, plan));
  // The workflow has waited for the time. This worker's clock may differ.
  return hold !== undefined && hold.batch !== batch;
}

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}

function stillRuns(data: string, id: string): boolean {
  try {
    return isRunning(findPlan(data, id));
  } catch {
    return false;
  }
}
