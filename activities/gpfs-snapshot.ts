import { Context as ActivityContext, activityInfo } from '@temporalio/activity';
import { WorkflowNotFoundError } from '@temporalio/common';
import { whileBeating } from '../lib/base/host/programs.js';
import type { Holder } from '../lib/pipeline/gpfs/snapshots/ledger.js';
import { clearAbandoned, releaseSnapshot } from '../lib/pipeline/gpfs/snapshots/release.js';
import { takeSnapshot } from '../lib/pipeline/gpfs/snapshots/take.js';
import { addScanWarnings, loadRun } from '../lib/pipeline/run/run.js';
import { type Services, supervised } from './supervise.js';

export interface GpfsSnapshotActivities {
  /** Deletes the snapshots that ended runs have left, and makes this run's if it is to have one. */
  takeGpfsSnapshot(id: string): Promise<void>;
  /** Gives a warning if the snapshot stays. */
  releaseGpfsSnapshot(id: string): Promise<string[]>;
}

export function gpfsSnapshotActivities(services: Services): GpfsSnapshotActivities {
  const { context } = services;
  // A command that is cut short may go on inside GPFS, so these ignore cancellation.
  const toTheEnd = <T>(work: () => Promise<T>): Promise<T> =>
    supervised(services, ({ pulse }) => whileBeating(pulse, work));
  return {
    takeGpfsSnapshot: (id) =>
      toTheEnd(async () => {
        const warnings = await clearAbandoned(context, hasEnded);
        const run = loadRun(context.data, id);
        addScanWarnings(run, warnings, { isAlert: true });
        if (!run.scan?.takesGpfsSnapshot) return;
        await releasingIfAbandoned(services, id, () => takeSnapshot(context, id, currentHolder()));
      }),
    releaseGpfsSnapshot: (id) =>
      toTheEnd(async () => {
        const warnings = await releaseSnapshot(context, id);
        for (const warning of warnings) ActivityContext.current().log.warn(warning);
        addScanWarnings(loadRun(context.data, id), warnings, { isAlert: true });
        return warnings;
      }),
  };
}

/** A terminated workflow takes no further step, so the activity that it leaves running deletes its snapshot. */
export async function releasingIfAbandoned<T>({ context }: Services, id: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } finally {
    const isUnwanted = ActivityContext.current().cancellationDetails?.notFound;
    if (isUnwanted && (await hasEnded(currentHolder()).catch(() => false))) await releaseSnapshot(context, id);
  }
}

function currentHolder(): Holder {
  const { workflowId = '', runId = '' } = activityInfo().workflowExecution ?? {};
  return { workflowId, runId };
}

async function hasEnded({ workflowId, runId }: Holder): Promise<boolean> {
  try {
    const { status } = await ActivityContext.current().client.workflow.getHandle(workflowId, runId).describe();
    return status.name !== 'RUNNING' && status.name !== 'PAUSED';
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return true;
    throw error;
  }
}
