// Asks Slurm about jobs. No query filters on the partition, since a pending job can be moved.
import { setTimeout as sleep } from 'node:timers/promises';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { callSlurm, SlurmUnavailable } from './commands.js';
import { hasEnded, type JobId, type JobState, parseJobId, parseState } from './job-state.js';

export interface JobRef {
  id: string;
  /** Set if the job went to another cluster than the default one. */
  cluster?: string;
}

export interface JobRecord extends JobId, JobState {
  name: string;
  /** Why it is pending. */
  reason?: string;
}

export { SlurmUnavailable };

const CLOCK_MARGIN_SECONDS = 600;
const CANCEL_POLL_MS = 500;
const MAX_CANCEL_POLLS = 120;

const clusterOption = ({ cluster }: JobRef): string[] => (cluster ? [`--clusters=${cluster}`] : []);

function parseRecords(lines: string[]): JobRecord[] {
  return lines.flatMap((line) => {
    const [id = '', state = '', name = '', reason] = line.split('|');
    const job = parseJobId(id);
    return job ? { ...job, ...parseState(state), name, reason: reason === 'None' ? undefined : reason } : [];
  });
}

/** What the controller remembers, which includes jobs that ended in the last few minutes. */
async function askQueue(settings: SlurmSettings, filters: string[]): Promise<JobRecord[]> {
  const args = ['--noheader', '--all', '--states=all', '--format=%i|%T|%j|%r', ...filters];
  const { isOk, lines, error } = await callSlurm(settings, 'squeue', args);
  if (isOk || /Invalid job id/i.test(error)) return parseRecords(lines);
  throw new SlurmUnavailable(`Slurm does not answer: ${error}.`);
}

/** Accounting is optional, so its absence or failure is no error. */
async function askAccounting(settings: SlurmSettings, filters: string[]): Promise<JobRecord[]> {
  const args = ['--noheader', '--parsable2', '--allocations', '--format=JobID,State,JobName', ...filters];
  const answer = await callSlurm(settings, 'sacct', args).catch(() => undefined);
  return answer?.isOk ? parseRecords(answer.lines) : [];
}

/** One record for a job, or several for an array. None if Slurm has forgotten it. */
export async function jobRecords(settings: SlurmSettings, job: JobRef): Promise<JobRecord[]> {
  const filters = [`--jobs=${job.id}`, ...clusterOption(job)];
  const queued = await askQueue(settings, filters);
  // A job that has left the queue is over, even if accounting lags behind and says otherwise.
  return queued.length > 0 ? queued : (await askAccounting(settings, filters)).filter(hasEnded);
}

/** This user's jobs that the controller remembers. */
export function ownJobs(settings: SlurmSettings, name?: string): Promise<JobRecord[]> {
  return askQueue(settings, [`--user=${process.getuid?.()}`, ...(name ? [`--name=${name}`] : [])]);
}

/** The job of that name, submitted at or after `since`. */
export async function findJob(settings: SlurmSettings, name: string, since: Date): Promise<JobRef | undefined> {
  // By itself sacct looks back only to midnight. A relative time needs no agreement on the time zone.
  const seconds = Math.ceil(Math.max(Date.now() - since.getTime(), 0) / 1000) + CLOCK_MARGIN_SECONDS;
  const [queued] = await ownJobs(settings, name);
  const filters = [`--user=${process.getuid?.()}`, `--name=${name}`, `--starttime=now-${seconds}`];
  const found = queued ?? (await askAccounting(settings, filters))[0];
  return found && { id: found.id };
}

export async function cancelJob(settings: SlurmSettings, job: JobRef): Promise<void> {
  const { isOk, error } = await callSlurm(settings, 'scancel', [...clusterOption(job), job.id]);
  if (!isOk && !/Invalid job id|already complet/i.test(error)) {
    throw new SlurmUnavailable(`Slurm job ${job.id} could not be cancelled: ${error}.`);
  }
}

/** Cancels the job, and returns only when the queue shows that. scancel's status alone does not prove it. */
export async function endJob(settings: SlurmSettings, job: JobRef, polls: number = MAX_CANCEL_POLLS): Promise<void> {
  await cancelJob(settings, job);
  let left: JobRecord[] = [];
  for (let poll = 0; poll < polls; poll++) {
    if (poll > 0) await sleep(CANCEL_POLL_MS);
    left = (await jobRecords(settings, job)).filter((record) => !hasEnded(record));
    if (left.length === 0) return;
  }
  // A job on a dead node can stay COMPLETING for ever, and Slurm will not let it go on.
  const alive = left.find(({ state }) => state !== 'COMPLETING');
  if (alive) throw new SlurmUnavailable(`Slurm job ${job.id} is still ${alive.state} after scancel.`);
}

export function describeJob({ id, state, class: kind, reason }: JobRecord): string {
  const why = reason && (state === 'PENDING' || kind === 'held') ? ` (${reason})` : '';
  const isHeld = kind === 'held' || /held/i.test(why);
  return `Slurm job ${id} is ${state}${why}${isHeld ? `; \`scontrol release ${id}\` lets it go on` : ''}`;
}
