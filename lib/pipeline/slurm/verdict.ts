import { logTail } from '../../base/host/programs.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { hasEnded } from './job-state.js';
import { describeJob, type JobRecord, type JobRef, jobRecords, SlurmUnavailable } from './queue.js';

/** `unmarked` is a job that is over without its marker, which may yet show on a shared file system. */
export interface Verdict {
  kind: 'waiting' | 'done' | 'lost' | 'failed' | 'unmarked';
  /** For a person: progress while it waits, and otherwise why it did not succeed. */
  text: string;
}

export interface WatchedJob {
  job: JobRef;
  log: string;
  /** Whether the job has left its own proof that it finished. */
  isMarked(): boolean;
}

const REMEDIES: Record<string, string> = {
  TIMEOUT: 'Raise its time limit with -t (--time).',
  DEADLINE: 'Raise its time limit with -t (--time).',
  OUT_OF_MEMORY: 'Raise its memory with -m (--mem).',
  CANCELLED: 'Someone cancelled it, or Slurm did.',
};

export function explainEnd({ id, state }: Pick<JobRecord, 'id' | 'state'>, log: string): string {
  return [`Slurm job ${id} ended as ${state}.`, REMEDIES[state], logTail(log)].filter(Boolean).join(' ');
}

/** Success needs the job's marker, whatever Slurm says. */
export async function judgeJob(settings: SlurmSettings, { job, log, isMarked }: WatchedJob): Promise<Verdict> {
  let record: JobRecord | undefined;
  try {
    [record] = await jobRecords(settings, job);
  } catch (error) {
    if (!(error instanceof SlurmUnavailable)) throw error;
    return isMarked() ? { kind: 'done', text: '' } : { kind: 'waiting', text: `Slurm job ${job.id}: ${error.message}` };
  }
  if (record && !hasEnded(record)) return { kind: 'waiting', text: describeJob(record) };
  if (record?.class === 'failed') return { kind: 'failed', text: explainEnd(record, log) };
  if (isMarked()) return { kind: 'done', text: '' };
  if (record?.class === 'lost') return { kind: 'lost', text: explainEnd(record, log) };
  const end = record ? 'shows as COMPLETED' : 'is no longer known to Slurm';
  return {
    kind: 'unmarked',
    text: `Slurm job ${job.id} ${end}, but its output is missing or incomplete. ${logTail(log)}`,
  };
}
