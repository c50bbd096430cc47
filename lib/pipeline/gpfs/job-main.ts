// The program that a policy job runs on its first node. What it prints is the Slurm log.
import { describeError, InputError } from '../../base/errors.js';
import { printableLines } from '../../base/text/names.js';
import type { PolicyJob } from './job.js';
import { runJobHere } from './run-here.js';
import { describeOutcome, summarizeOutcome } from './summary.js';

const echo = (text: string): void => console.log(printableLines(text));
const stop = new AbortController();
process.on('SIGTERM', () => stop.abort());

try {
  const job = JSON.parse(process.argv[2] ?? '') as PolicyJob;
  if (job.version !== 1) throw new InputError('Another release of gpfs-ilm submitted this job. Submit it again.');
  echo(`Applying ${job.policy} to ${job.path} on ${process.env.SLURM_JOB_NODELIST}`);
  const summary = summarizeOutcome(
    job,
    await runJobHere(job, { slurmJob: process.env.SLURM_JOB_ID, echo }, stop.signal),
  );
  for (const warning of summary.warnings) echo(`warning: ${warning}`);
  echo(describeOutcome(summary));
} catch (error) {
  echo(stop.signal.aborted ? 'The job was stopped before it finished.' : `error: ${describeError(error)}`);
  process.exitCode = 1;
}
