import { createHash } from 'node:crypto';
import { activityInfo } from '@temporalio/activity';
import { recordedRuns } from '../lib/pipeline/gpfs/snapshots/ledger.js';
import { gpuWaitSeconds } from '../lib/pipeline/gpu/presence.js';
import { openIngest, openLifecycle, spendPermissionToAct } from '../lib/pipeline/run/open.js';
import { findRun, type Run, removeWork } from '../lib/pipeline/run/run.js';
import { jobPools } from '../lib/pipeline/slurm/site-resources.js';
import { siteRule } from '../lib/results/prune/rule.js';
import { findNeighbours } from '../lib/store/snapshot/catalog.js';
import { heartbeatSeconds, judged, type Services, supervised } from './supervise.js';

/** What a workflow knows of its run. */
export interface RunHandle {
  id: string;
  device: string;
  acq: string;
  keepFlat: boolean;
  report: boolean;
  /** Whether the site has a retention rule for the device. */
  retention: boolean;
  heartbeatSeconds: number;
  /** The size of the latest snapshot, from which a scan's time left is judged. */
  expectedEntries?: number;
  maxHours?: number;
  /** Whether the run makes a GPFS snapshot, or other runs have some that may need deleting. */
  tendsGpfsSnapshots?: boolean;
  /** The pools whose workers the run may start as Slurm jobs. */
  jobPools?: string[];
  /** How long churn may wait for a GPU worker. Undefined at a site that has no GPUs. */
  gpuWaitSeconds?: number;
}

export interface RunActivities {
  openIngest(input: unknown): Promise<RunHandle>;
  openLifecycle(input: unknown): Promise<RunHandle>;
  closeRun(id: string): Promise<void>;
}

/** The same for every attempt of an activity, so that a retry finds the run that it opened. */
export function currentRunId(): string {
  return createHash('sha256')
    .update(activityInfo().workflowExecution?.runId ?? '')
    .digest('hex')
    .slice(0, 12);
}

export function runActivities(services: Services): RunActivities {
  const { context } = services;
  const handleOf = ({ id, device, acq, keepFlat, report, scan }: Run): RunHandle => {
    const { prior, current } = findNeighbours(context.data, device, acq);
    return {
      id,
      device,
      acq,
      keepFlat,
      report,
      retention: siteRule(context.site, device) !== undefined,
      heartbeatSeconds: heartbeatSeconds(context),
      expectedEntries: (current ?? prior)?.rows,
      maxHours: scan?.maxHours,
      tendsGpfsSnapshots: scan && (scan.takesGpfsSnapshot || recordedRuns(context.data).length > 0),
      jobPools: jobPools(context.site),
      gpuWaitSeconds: gpuWaitSeconds(context),
    };
  };
  return {
    openIngest: (input) => judged(() => handleOf(openIngest(context, currentRunId(), input))),
    openLifecycle: (input) => judged(() => handleOf(openLifecycle(context, currentRunId(), input))),
    closeRun: (id) =>
      supervised(services, () => {
        // Repeating the command to resume the run has given that permission again.
        const run = findRun(context.data, id);
        if (run) spendPermissionToAct(run);
        return removeWork(context.data, id);
      }),
  };
}
