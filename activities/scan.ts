import { Context as ActivityContext } from '@temporalio/activity';
import { whileBeating } from '../lib/base/host/programs.js';
import { tryLock } from '../lib/base/posix/lock.js';
import { scanLockPath } from '../lib/pipeline/gpfs/job.js';
import { runPolicyJob } from '../lib/pipeline/gpfs/run-job.js';
import {
  adoptOutcome,
  cancelScan,
  checkScan,
  jobOf,
  type ScanResult,
  scanOf,
  submitScan,
} from '../lib/pipeline/gpfs/run-scan.js';
import { loadRun, type Run } from '../lib/pipeline/run/run.js';
import { SlurmUnavailable } from '../lib/pipeline/slurm/queue.js';
import { scansInJob } from '../lib/pipeline/slurm/set-up.js';
import type { Verdict } from '../lib/pipeline/slurm/verdict.js';
import { type GpfsSnapshotActivities, gpfsSnapshotActivities, releasingIfAbandoned } from './gpfs-snapshot.js';
import { judged, type Services, supervised } from './supervise.js';

/** `attempt` counts a run's Slurm jobs from 1. */
export interface ScanActivities extends GpfsSnapshotActivities {
  /** Gives null for a scan in a worker's own process. */
  placeScan(id: string): Promise<{ graceSeconds: number } | null>;
  /** Gives null, having done nothing, while another scan of the device runs. */
  scanDevice(id: string): Promise<ScanResult | null>;
  /** Gives the reason instead of a job while Slurm does not answer. */
  submitScan(id: string, attempt: number): Promise<{ jobId: string } | { waitingFor: string }>;
  checkScan(id: string, attempt: number): Promise<Verdict>;
  /** Gives the reason to call again, until Slurm shows that the job has ended. */
  cancelScan(id: string, attempt: number): Promise<{ waitingFor: string } | undefined>;
  adoptScan(id: string): Promise<ScanResult>;
}

const DEFAULT_GRACE_SECONDS = 90;

export function scanActivities(services: Services): ScanActivities {
  const { context } = services;
  const { data, site } = context;
  const briefly = <T>(id: string, work: (run: Run) => T | Promise<T>): Promise<T> =>
    judged(() => work(loadRun(data, id)));
  // These ignore cancellation. A worker that stops leaves the job alone, and only the workflow cancels it.
  const patiently = <T>(id: string, work: (run: Run) => Promise<T>): Promise<T> =>
    supervised(services, ({ pulse }) => whileBeating(pulse, () => work(loadRun(data, id))));
  return {
    ...gpfsSnapshotActivities(services),
    placeScan: (id) =>
      briefly(id, async (run) => {
        const graceSeconds = site.slurm?.grace_seconds ?? DEFAULT_GRACE_SECONDS;
        return (await scansInJob(context, scanOf(run).slurm)) ? { graceSeconds } : null;
      }),
    scanDevice: (id) =>
      supervised(services, async (executor) => {
        const run = loadRun(data, id);
        const job = jobOf(context, run);
        const lock = tryLock(scanLockPath(job));
        if (!lock) return null;
        const activity = ActivityContext.current();
        // An attempt that hangs in the file system must not keep its own retry out.
        activity.cancellationSignal.addEventListener(
          'abort',
          () => activity.cancellationDetails?.timedOut && lock.release(),
        );
        await releasingIfAbandoned(services, id, () => runPolicyJob(job, {}, executor).finally(() => lock.release()));
        return adoptOutcome(context, run);
      }),
    submitScan: (id, attempt) =>
      patiently(id, (run) => submitScan(context, run, attempt).then((job) => ({ jobId: job.id }), waitOutOutage)),
    checkScan: (id, attempt) => patiently(id, (run) => checkScan(context, run, attempt)),
    cancelScan: (id, attempt) =>
      patiently(id, (run) => cancelScan(context, run, attempt).then(() => undefined, waitOutOutage)),
    adoptScan: (id) => briefly(id, (run) => adoptOutcome(context, run)),
  };
}

function waitOutOutage(error: unknown): { waitingFor: string } {
  if (!(error instanceof SlurmUnavailable)) throw error;
  return { waitingFor: error.message };
}
