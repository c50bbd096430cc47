import { ApplicationFailure, CancellationScope, patched, proxyActivities } from '@temporalio/workflow';
import type { RunHandle } from '../activities/run.js';
import type { ScanActivities } from '../activities/scan.js';
import type { ScanResult } from '../lib/pipeline/gpfs/run-scan.js';
import type { Verdict } from '../lib/pipeline/slurm/verdict.js';
import type { ActiveRun } from './active-run.js';
import { longWork, quickWork } from './activity-options.js';
import type { ProgressTracker } from './progress.js';
import { pause } from './waiting.js';

/** Jobs for one scan, where nodes fail or jobs are pre-empted. */
const MAX_JOBS = 4;

const { placeScan, adoptScan } = proxyActivities<ScanActivities>(quickWork('gpfs'));

function activitiesOf(run: RunHandle): ScanActivities {
  return proxyActivities<ScanActivities>({ ...longWork('gpfs', run.heartbeatSeconds), summary: run.device });
}

/** Applies the run's policy to its device, in a Slurm job if there is a Slurm. */
export function scan(run: ActiveRun): Promise<ScanResult> {
  const { handle, progress } = run;
  progress.enter('scan', { total: handle.expectedEntries, unit: 'entries' });
  const scanDevice = async (): Promise<ScanResult> => {
    const slurm = await placeScan(handle.id);
    return slurm ? scanInJob(handle, slurm.graceSeconds, progress) : scanInWorker(handle, progress);
  };
  const hasSnapshot = handle.tendsGpfsSnapshots && patched('gpfs-snapshot');
  return run.step(hasSnapshot ? () => inGpfsSnapshot(run, scanDevice) : scanDevice);
}

/** The snapshot goes as soon as the scan has ended, however it has. It keeps deleted and migrated data on disk. */
async function inGpfsSnapshot(
  { handle, progress }: ActiveRun,
  scanDevice: () => Promise<ScanResult>,
): Promise<ScanResult> {
  const { takeGpfsSnapshot, releaseGpfsSnapshot } = activitiesOf(handle);
  let result: ScanResult | undefined;
  try {
    progress.explain('preparing the GPFS snapshot');
    await takeGpfsSnapshot(handle.id);
    progress.explain();
    result = await scanDevice();
    return result;
  } finally {
    progress.explain('deleting the GPFS snapshot');
    // A later run deletes what stays, so a failure here must not hide the scan's own outcome.
    const warnings = await CancellationScope.nonCancellable(() => releaseGpfsSnapshot(handle.id)).catch(() => []);
    result?.summary.warnings.push(...warnings);
    progress.explain();
  }
}

async function scanInWorker(run: RunHandle, progress: ProgressTracker): Promise<ScanResult> {
  const since = Date.now();
  while (true) {
    const result = await activitiesOf(run).scanDevice(run.id);
    if (result) return result;
    progress.explain(`waiting for another scan of ${run.device} to end`);
    await pause(since, 'Another scan of the device runs');
    progress.explain();
  }
}

async function scanInJob(run: RunHandle, graceSeconds: number, progress: ProgressTracker): Promise<ScanResult> {
  for (let attempt = 1; ; attempt++) {
    const { kind, text } = await runJob(run, attempt, graceSeconds, progress);
    if (kind === 'done') return adoptScan(run.id);
    if (kind === 'lost' && attempt < MAX_JOBS) continue;
    const tries = kind === 'lost' ? `${MAX_JOBS} jobs in a row lost their nodes. ` : '';
    throw ApplicationFailure.nonRetryable(tries + text, 'SlurmJobFailed');
  }
}

/** Waits on timers, which hold no worker. A job that has not succeeded is cancelled, even one that Slurm requeues. */
async function runJob(
  run: RunHandle,
  attempt: number,
  graceSeconds: number,
  progress: ProgressTracker,
): Promise<Verdict> {
  const { checkScan } = activitiesOf(run);
  let verdict: Verdict | undefined;
  try {
    const jobId = await submitJob(run, attempt, progress);
    const since = Date.now();
    let overAt: number | undefined;
    while (true) {
      verdict = await checkScan(run.id, attempt);
      overAt = verdict.kind === 'unmarked' ? (overAt ?? Date.now()) : undefined;
      const isInGrace = overAt !== undefined && Date.now() - overAt < graceSeconds * 1000;
      if (verdict.kind !== 'waiting' && !isInGrace) return verdict;
      progress.explain(isInGrace ? `Slurm job ${jobId} is over, and its output is awaited` : verdict.text);
      await pause(overAt ?? since, `Slurm job ${jobId}`);
    }
  } finally {
    // The job's own failure, or the cancellation, matters more than a failure here.
    if (verdict?.kind !== 'done')
      await CancellationScope.nonCancellable(() => cancelJob(run, attempt, progress)).catch(() => {});
  }
}

/** A run does not end while its job may go on, however long Slurm is away. */
async function cancelJob(run: RunHandle, attempt: number, progress: ProgressTracker): Promise<void> {
  const since = Date.now();
  while (true) {
    const answer = await activitiesOf(run).cancelScan(run.id, attempt);
    if (!answer) return;
    progress.explain(`waiting to cancel its job: ${answer.waitingFor}`);
    await pause(since, 'Slurm does not answer');
  }
}

async function submitJob(run: RunHandle, attempt: number, progress: ProgressTracker): Promise<string> {
  const since = Date.now();
  while (true) {
    const answer = await activitiesOf(run).submitScan(run.id, attempt);
    if ('jobId' in answer) return answer.jobId;
    progress.explain(answer.waitingFor);
    await pause(since, 'Slurm does not answer');
  }
}
