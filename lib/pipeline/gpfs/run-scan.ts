// The scan of a run: its job, in this process or under Slurm, and what the run makes of the outcome.
import { existsSync, mkdirSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { withLock } from '../../base/posix/lock.js';
import { dayOf } from '../../base/text/dates.js';
import type { Context } from '../../site/context.js';
import { listPolicyPath } from '../../site/policies.js';
import { type Run, type RunScan, saveRun, workPath } from '../run/run.js';
import { endJob, findJob, type JobRef } from '../slurm/queue.js';
import { scanResources } from '../slurm/site-resources.js';
import { jobLogPath } from '../slurm/submit.js';
import { judgeJob, type Verdict } from '../slurm/verdict.js';
import { logFolder } from '../slurm/worker-jobs.js';
import { finishedOutcome, type PolicyJob, policyJob } from './job.js';
import { macrosOf } from './macros.js';
import { policyJobName, submitPolicyJob } from './submit-job.js';
import { type PolicySummary, summarizeOutcome } from './summary.js';

export interface ScanResult {
  summary: PolicySummary;
  /** Whether the run goes on to make a snapshot of the listing. */
  isForSnapshot: boolean;
}

/** Without this file no job can exist, so cancelling needs no answer from Slurm. */
const SUBMITTING = 'submitting';

export function scanOf(run: Run): RunScan {
  if (run.scan) return run.scan;
  throw new InputError(`Run ${run.id} is not one that scans.`);
}

export function jobOf(context: Context, run: Run): PolicyJob {
  const {
    path,
    withDirs,
    policy = listPolicyPath(withDirs),
    action,
    outdir,
    prefix,
    gpfs,
    lastMount,
    view,
  } = scanOf(run);
  const { id, device, exclusions } = run;
  const work = { drafts: outdir ?? workPath(run), marker: workPath(run, 'scanned.json') };
  return policyJob(context, {
    id,
    device,
    path,
    view,
    policy,
    action,
    outdir,
    prefix,
    gpfs,
    exclusions,
    lastMount,
    ...work,
  });
}

/** Points the run at the listing that its job wrote. */
export function adoptOutcome(context: Context, run: Run): ScanResult {
  const [job, scan] = [jobOf(context, run), scanOf(run)];
  const outcome = finishedOutcome(job);
  if (!outcome)
    throw new InputError(`The listing of ${run.device} is missing or was changed after the scan. Scan again.`);
  const { startedAt, folder, lists, report, mode } = outcome;
  const summary = summarizeOutcome(job, outcome);
  summary.warnings.push(...(scan.warnings ?? []));
  if (scan.view?.name && scan.takesGpfsSnapshot) summary.used.source = `GPFS snapshot ${scan.view.name}`;
  const wantsSnapshot = scan.makesSnapshot !== false && mode === 'defer';
  if (wantsSnapshot && lists.length > 1)
    summary.warnings.push('The policy wrote several lists, so no snapshot was made.');
  const isForSnapshot = wantsSnapshot && lists.length === 1;
  // The built-in policy engine matches the globs with a snapshot's own paths.
  const isFiltered = scan.view ? outcome.engine === 'built-in scanner' : outcome.engine !== 'mmapplypolicy';
  if (outcome.engine === 'mmapplypolicy' && !isForSnapshot && run.exclusions?.globs.length)
    summary.warnings.push('mmapplypolicy knows nothing of the exclusions, so its lists hold those paths too.');
  // A job can wait in the queue past midnight.
  const acq = scan.isDayOpen ? dayOf(new Date(scan.view?.takenAt ?? startedAt), context.site.timezone) : run.acq;
  saveRun({
    ...run,
    acq,
    startedAt,
    folder,
    macros: macrosOf(job.gpfs.options),
    listing: lists[0]?.path ?? run.listing,
    scan: { ...scan, report, isFiltered },
  });
  return { summary, isForSnapshot };
}

function recordPath(run: Run, attempt: number): string {
  if (!Number.isInteger(attempt)) throw new InputError('The number of the attempt is not a whole number.');
  return workPath(run, `slurm-job-${attempt}.json`);
}

/** The job of one attempt, even if whoever submitted it died before recording it. */
async function knownJob(job: PolicyJob, run: Run, attempt: number): Promise<JobRef | undefined> {
  const finished = finishedOutcome(job)?.slurmJob;
  return (
    readJsonIfPresent<JobRef>(recordPath(run, attempt)) ??
    (finished ? { id: finished } : await findJob(job.slurm, policyJobName(job, attempt), new Date(run.startedAt)))
  );
}

/** Gives each attempt exactly one job, however often it is called. */
export function submitScan(context: Context, run: Run, attempt: number): Promise<JobRef> {
  const job = jobOf(context, run);
  const resources = scanResources(context.site, run.device, scanOf(run).resources);
  mkdirSync(logFolder(run.data), { recursive: true });
  return withLock(workPath(run, 'submit.lock'), async () => {
    let submitted = await knownJob(job, run, attempt);
    if (!submitted) writeAtomically(workPath(run, SUBMITTING), '');
    submitted ??= await submitPolicyJob(job, resources, logFolder(run.data), attempt);
    writeAtomically(recordPath(run, attempt), JSON.stringify(submitted));
    return submitted;
  });
}

export function checkScan(context: Context, run: Run, attempt: number): Promise<Verdict> {
  const [job, submitted] = [jobOf(context, run), readJsonIfPresent<JobRef>(recordPath(run, attempt))];
  if (!submitted)
    throw new InputError(`Run ${run.id} has submitted no job. All workers must use the same data directory.`);
  const log = jobLogPath(logFolder(run.data), submitted);
  return judgeJob(job.slurm, { job: submitted, log, isMarked: () => finishedOutcome(job) !== undefined });
}

/** Waits until the job has gone, so that nothing writes to the run's files when they are removed. */
export async function cancelScan(context: Context, run: Run, attempt: number): Promise<void> {
  const job = jobOf(context, run);
  const submitted = await withLock(workPath(run, 'submit.lock'), () =>
    existsSync(workPath(run, SUBMITTING)) ? knownJob(job, run, attempt) : undefined,
  );
  if (!submitted) return;
  await endJob(job.slurm, submitted);
}
