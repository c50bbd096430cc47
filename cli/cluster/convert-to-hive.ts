import { rmSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { findAllocation, limitsWithin } from '../../lib/base/host/allocation.js';
import { parseDate } from '../../lib/base/text/dates.js';
import { counted } from '../../lib/base/text/units.js';
import { gapWarning, listingPaths } from '../../lib/inventory/listing/files.js';
import { deviceInPath, flatFiles, importFolder } from '../../lib/pipeline/compat/flat-files.js';
import { allowIngest } from '../../lib/pipeline/run/allow.js';
import type { IngestInput } from '../../lib/pipeline/run/input.js';
import { listingDate } from '../../lib/pipeline/run/listing-date.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { contextOptions } from '../../lib/pipeline/slurm/worker-jobs.js';
import type { Context } from '../../lib/site/context.js';
import { parseDeviceName } from '../../lib/site/device-name.js';
import { optionList } from '../../lib/site/sections/slurm-resources.js';
import { ingestRequest } from '../../workers/requests.js';
import { flagValue, repeated, wholeNumber } from '../shared/command.js';
import { JOB_HEADING } from '../shared/job-flags.js';
import { note } from '../shared/output.js';
import { addWorkerFlags, type DriveFlags, drive, writableContext } from '../shared/runs/drive.js';
import { printRunSummary } from '../shared/runs/summary.js';
import { addBatchFlags, type BatchFlags, computeHere, submitBatch } from './parts/batch.js';
import { refuseExtraArguments } from './parts/old-arguments.js';

interface Flags extends BatchFlags, DriveFlags {
  device?: string;
  acq?: string;
  root?: string[];
}

const JOB = { tasks: 1, cores: 16, time: '02:00:00', mem: '32G' };

export function define(command: Command): void {
  refuseExtraArguments(command)
    .argument('<source>', "a folder or file of flat Parquet, a run's folder, a folder of chunks, or a listing")
    .option(
      '--device <name>',
      "the file system that it lists (default: the device in its folder's name)",
      flagValue(parseDeviceName),
    )
    .option('--acq <date>', "the day of the scan (default: the date in its folder's name)", flagValue(parseDate))
    .option('--root <dir>', 'another directory whose children are tlds; may be repeated', repeated);
  addWorkerFlags(command)
    .optionsGroup(JOB_HEADING)
    .option('--batch', 'submit the work as a job, and return')
    .option('-n, --ntasks <n>', `Slurm tasks (default: ${JOB.tasks})`, wholeNumber(1))
    .option('-c, --cpus-per-task <n>', `cores for each (default: ${JOB.cores})`, wholeNumber(1));
  addBatchFlags(command, JOB).action(async (given: string, flags: Flags) => {
    const source = resolve(given);
    const files = flatFiles(source);
    if (files.length === 0) requireListing(source);
    const device = flags.device ?? deviceInPath(source);
    if (device === undefined)
      throw new InputError(`The name of ${source} holds no device. Give it with --device NAME.`);
    const input = {
      device,
      acq: flags.acq ?? listingDate(source),
      roots: flags.root?.map((root) => resolve(root)),
      listing: source,
      report: false,
    };
    const context = await writableContext(flags);
    const gap =
      files[0] === source
        ? undefined
        : gapWarning(
            source,
            files.map((path) => basename(path)),
          );
    if (gap) note(`warning: ${gap}`);
    if (flags.batch) return submit(context, flags, input);
    const sized = { ...flags, ...limitsWithin(findAllocation(), flags) };
    await (files.length > 0 ? ingestParquet(context, sized, input, files) : ingest(context, sized, input, source));
    if (gap) process.exitCode ||= 2;
  });
}

function requireListing(source: string): void {
  try {
    listingPaths(source);
  } catch (cause) {
    throw new InputError(`${source} holds neither Parquet files nor list-XXX.gz chunks. Give a folder that does.`, {
      cause,
    });
  }
}

function submit(context: Context, flags: Flags, { device, acq, roots = [], listing }: IngestInput): Promise<void> {
  const options = [
    ...optionList({ device, acq, memory: flags.memory, threads: flags.threads }),
    ...roots.map((root) => `--root=${root}`),
  ];
  return submitBatch(context, flags, JOB, [
    'convert-to-hive',
    listing,
    '--workers',
    ...options,
    ...contextOptions(context),
  ]);
}

/** Gives whether the run has ended. */
async function ingest(context: Context, flags: Flags, input: IngestInput, source: string): Promise<boolean> {
  const outcome = await drive<RunSummary>(context, flags, ingestRequest(allowIngest(context, input)), ['main', 'cpu']);
  if (!outcome) return false;
  printRunSummary(
    { ...outcome.result, paths: { ...outcome.result.paths, listing: source } },
    flags.json,
    outcome.temporal,
  );
  return true;
}

async function ingestParquet(context: Context, flags: Flags, input: IngestInput, files: string[]): Promise<void> {
  const folder = importFolder(context.data, [input.device, input.acq], files);
  let isResumable = false;
  try {
    note(`Reading ${counted(files.length, 'Parquet file')} from ${input.listing}`);
    const { importParquet } = await import('../../lib/pipeline/compat/from-parquet.js');
    const imported = await computeHere(flags, (executor) => importParquet(files, folder, flags, executor));
    if (!imported) return;
    const roots = [...(input.roots ?? []), ...imported.roots];
    isResumable = !(await ingest(
      context,
      flags,
      { ...input, listing: imported.listing, roots, escape: 'percent' },
      input.listing,
    ));
  } finally {
    if (!isResumable) rmSync(folder, { recursive: true, force: true });
  }
}
