import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { counted } from '../../lib/base/text/units.js';
import { listingPaths } from '../../lib/inventory/listing/files.js';
import { convertToParquet, leftoverWarning, parquetPath } from '../../lib/pipeline/compat/to-parquet.js';
import { type ArrayPart, arrayStatus, submitArrays, taskOf } from '../../lib/pipeline/slurm/array.js';
import { SlurmUnavailable } from '../../lib/pipeline/slurm/queue.js';
import { jobLogPath } from '../../lib/pipeline/slurm/submit.js';
import { explainEnd } from '../../lib/pipeline/slurm/verdict.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { optionList } from '../../lib/site/sections/slurm-resources.js';
import { repeated, wholeNumber } from '../shared/command.js';
import { JOB_HEADING } from '../shared/job-flags.js';
import { note, print, printJson } from '../shared/output.js';
import { addAlias } from './parts/alias.js';
import { addBatchFlags, type BatchFlags, batchRequest, computeHere } from './parts/batch.js';
import { refuseExtraArguments } from './parts/old-arguments.js';

interface Flags extends BatchFlags {
  outdir?: string;
  poolSize?: number;
  root?: string[];
  wait?: boolean;
  /** Set in a task of an array: the chunk that the array's task 0 converts. */
  arrayOffset?: number;
}

interface Work {
  source: string;
  chunks: string[];
  folder: string;
  roots: string[];
}

const JOB = { tasks: 1, time: '02:00:00', mem: '16G' };
const MAX_POLL_MS = 30_000;
const MAX_EXPLAINED = 3;

export function define(command: Command): void {
  refuseExtraArguments(command)
    .argument('<gpfs_logdir>', 'a folder of list-XXX.gz chunks')
    .option('-o, --outdir <dir>', 'where the Parquet files go (default: <gpfs_logdir>/../parquet)');
  addAlias(command, 'output-dir', 'outdir')
    .option('--pool-size <n>', 'cores to use (default: all of the job or the machine)', wholeNumber(1))
    .option('--root <dir>', 'another directory whose children are tlds; may be repeated', repeated)
    .addOption(new Option('--array-offset <n>').argParser(wholeNumber(0)).hideHelp())
    .optionsGroup(JOB_HEADING)
    .option('--batch', 'submit an array job with a task for each chunk, and return')
    .addOption(new Option('--wait', 'wait for the array, and check its output').implies({ batch: true }))
    .option('-n, --ntasks <n>', `Slurm tasks, and so cores, for each chunk (default: ${JOB.tasks})`, wholeNumber(1));
  addBatchFlags(command, JOB).action(async (given: string, flags: Flags) => {
    const [context, source] = [await loadContext(flags), resolve(given)];
    const { paths: chunks, warnings } = listingPaths(source);
    const folder = resolve(flags.outdir ?? join(chunks[0] === source ? dirname(source) : source, '../parquet'));
    const roots = [
      ...Object.values(context.site.devices).flatMap((device) => device.roots ?? []),
      ...(flags.root ?? []).map((root) => resolve(root)),
    ];
    const leftover = chunks[0] === source ? undefined : leftoverWarning(chunks, folder);
    if (leftover) warnings.push(leftover);
    for (const warning of warnings) note(`warning: ${warning}`);
    await (flags.batch ? submit : convertHere)({ source, chunks, folder, roots }, flags, context);
  });
}

async function convertHere(work: Work, flags: Flags): Promise<void> {
  const chunks = flags.arrayOffset === undefined ? work.chunks : [chunkOfTask(work, flags.arrayOffset)];
  const result = await computeHere({ threads: flags.poolSize }, (executor) =>
    convertToParquet(chunks, work.folder, work.roots, executor),
  );
  if (!result) return;
  for (const warning of result.warnings) note(`warning: ${warning}`);
  if (flags.json) printJson({ folder: work.folder, ...result });
  else print(`Wrote ${counted(result.lines, 'line')} to ${counted(chunks.length, 'Parquet file')} in ${work.folder}`);
}

function chunkOfTask({ source, chunks }: Work, offset: number): string {
  const chunk = chunks[offset + Number(process.env.SLURM_ARRAY_TASK_ID ?? 0)];
  if (chunk === undefined)
    throw new InputError(`${source} has lost chunks since the job was submitted. Submit it again.`);
  note(`Converting ${chunk}`);
  return chunk;
}

async function submit(work: Work, flags: Flags, context: Context): Promise<void> {
  const { source, chunks, folder, roots } = work;
  const options = [
    ...optionList({ outdir: folder, 'pool-size': flags.poolSize }),
    ...roots.map((root) => `--root=${root}`),
  ];
  const request = batchRequest(context, flags, JOB, ['convert-to-parquet', source, ...options]);
  // A file that an earlier conversion left is no proof of this one.
  const stamps = (): (number | undefined)[] =>
    chunks.map((chunk) => statSync(parquetPath(chunk, folder), { throwIfNoEntry: false })?.ctimeMs);
  const before = stamps();
  const parts = await submitArrays(context.site.slurm ?? {}, chunks.length, (offset) => ({
    ...request,
    command: [...request.command, `--array-offset=${offset}`],
  }));
  if (flags.json) printJson({ jobs: parts.map(({ id }) => id), tasks: chunks.length, folder, logs: request.logFolder });
  else print(parts.map(({ id }) => `Submitted batch job ${id}`).join('\n'));
  if (!flags.wait) return;
  const states = await waitForArrays(context, parts);
  const missing = stamps().flatMap((stamp, at) => (stamp === undefined || stamp === before[at] ? at : []));
  if (missing.length === 0) return note(`Wrote ${counted(chunks.length, 'Parquet file')} in ${folder}`);
  for (const at of missing.slice(0, MAX_EXPLAINED)) {
    const task = taskOf(parts, at);
    note(
      `error: ${chunks[at]} was not converted. ${explainEnd({ ...task, state: states.get(at) ?? 'UNKNOWN' }, jobLogPath(request.logFolder, task))}`,
    );
  }
  note(`${missing.length} of ${counted(chunks.length, 'chunk')} failed.`);
  process.exitCode = missing.length < chunks.length ? 2 : 1;
}

/** Gives the last state that each task was seen in. */
async function waitForArrays({ site }: Context, parts: ArrayPart[]): Promise<Map<number, string>> {
  const states = new Map<number, string>();
  for (let pause = 500; ; pause = Math.min(1.2 * pause, MAX_POLL_MS)) {
    await sleep(pause);
    const status = await arrayStatus(site.slurm ?? {}, parts).catch((error: unknown) => {
      if (!(error instanceof SlurmUnavailable)) throw error;
      note(`warning: ${error.message}`);
    });
    for (const [item, state] of status?.states ?? []) states.set(item, state);
    if (status?.hasEnded) return states;
  }
}
