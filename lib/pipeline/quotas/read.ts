// Reads the quotas for a run's snapshot and stores them. Whatever is wrong with them becomes a warning.
import { realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { describeError, errorCode, InputError, unlessMissing } from '../../base/errors.js';
import { whileBeating } from '../../base/host/programs.js';
import { dayOf } from '../../base/text/dates.js';
import { daysBetween } from '../../base/text/days.js';
import { printable } from '../../base/text/names.js';
import { counted } from '../../base/text/units.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import type { Context } from '../../site/context.js';
import { findDevice } from '../../site/devices.js';
import {
  findIntactReading,
  lastMappedReading,
  QUOTA_FORMAT,
  type Quota,
  type QuotaReading,
  storeReading,
} from '../../store/quotas/reading.js';
import type { Run } from '../run/run.js';
import { chooseFileSystem, filesetsIn, type Layout, placeQuotas } from './junctions.js';
import type { QuotaRequest } from './request.js';
import { askFor, liveFileSystem, readRequested, readSaved, reasonNotToAsk } from './sources.js';
import { type FilesetRow, hasTable, type Output, parseFilesets, parseQuotas } from './tables.js';

export interface QuotaJob {
  context: Context;
  run: Run;
  request: QuotaRequest;
  /** Whether mmapplypolicy made the listing, which it may have done on another host. */
  wasScannedByGpfs?: boolean;
}

export interface QuotaOutcome {
  /** Set if quotas were read. */
  used?: 'mmrepquota' | 'saved output';
  warnings: string[];
  /** Set if a flag or the site file asked for quotas, and they could not be read. */
  isLacking?: boolean;
  /** Why there are none, where that is no fault. */
  note?: string;
}

/** Output that was saved more days than this from a snapshot's does not describe it. */
const MAX_DAYS_APART = 2;
const NOT_ENABLED = /no quota enabled file system|quotas? (?:management )?(?:is |are )?not enabled/i;

export async function readQuotas(job: QuotaJob, { pulse }: Pick<TaskContext, 'pulse'>): Promise<QuotaOutcome> {
  const { context, run, request } = job;
  const { quota_file, read_quotas } = context.site.devices[run.device] ?? {};
  if (request.quotas === false || (read_quotas === false && !request.quotaFiles?.length)) return { warnings: [] };
  const files = request.quotaFiles?.length ? request.quotaFiles : quota_file && [quota_file];
  if (!files && !liveFileSystem(context.site, run)) return withoutSource(job);
  const reason = !files && reasonNotToAsk(context.site, run);
  if (reason) return { warnings: [], note: `No quotas were read, since ${reason}.` };
  try {
    const reading = await whileBeating(pulse, (signal) => gather(job, files || undefined, signal));
    storeReading(context.data, run, reading);
    return { used: files ? 'saved output' : 'mmrepquota', warnings: reading.warnings };
  } catch (error) {
    const cause = causeOf(error);
    const isAskedFor = Boolean(files || read_quotas);
    if (!isAskedFor && NOT_ENABLED.test(cause))
      return { warnings: [], note: 'No quotas were read, since the file system has none enabled.' };
    const hint = isAskedFor ? '' : ` To stop asking, set devices.${run.device}.read_quotas to false.`;
    return {
      warnings: recordFailure(job, files ? files.join(', ') : 'mmrepquota', cause + hint),
      isLacking: isAskedFor,
    };
  }
}

export const readQuotasTask: Task<QuotaJob, QuotaOutcome> = task(import.meta.url, readQuotas);

function withoutSource({ run, request, wasScannedByGpfs }: QuotaJob): QuotaOutcome {
  if (wasScannedByGpfs) {
    const remedy = `Mount it there, or name it as devices.${run.device}.gpfs_device.`;
    return {
      warnings: [],
      note: `No quotas were read, since the worker on ${hostname()} does not mount the file system. ${remedy}`,
    };
  }
  return {
    warnings: request.filesetFiles?.length
      ? ['No quotas were read: --filesets needs --quotas, or a scan of GPFS.']
      : [],
  };
}

/** A cancellation or a fault of our own is thrown on. */
function causeOf(error: unknown): string {
  if (!(error instanceof InputError) && !/^E[A-Z]+$/.test(errorCode(error) ?? '')) throw error;
  return printable(describeError(error).replace(/\s*\n\s*/g, ' ')).replace(/\.?$/, '.');
}

/** The report shows the failure. What an earlier run read on the same day stays. */
function recordFailure({ context: { data }, run }: QuotaJob, source: string, cause: string): string[] {
  const earlier = findIntactReading(data, run);
  const kept = earlier?.quotas ? ' Those that were read earlier for that day stay.' : '';
  const warnings = [`The quotas of ${run.device} could not be read: ${cause}${kept}`];
  const failed = { version: QUOTA_FORMAT, source, readAt: new Date().toISOString() };
  storeReading(data, run, { ...(earlier?.quotas ? earlier : failed), warnings });
  return warnings;
}

async function gather(job: QuotaJob, files: string[] | undefined, signal: AbortSignal): Promise<QuotaReading> {
  const { context, run, request } = job;
  const { site } = context;
  const warnings: string[] = [];
  const saved = files?.map((path) => readRequested(context, run.device, path));
  const outputs = saved ?? [await askFor(site, 'mmrepquota', ['-Y', liveFileSystem(site, run) ?? ''], signal)];
  const rows = outputs.flatMap(parseQuotas);
  const readAt = saved?.[0]?.savedAt ?? new Date();
  const isShared = saved !== undefined && !request.quotaFiles?.length;
  const savedOn = dayOf(readAt, site.timezone);
  if (isShared && Math.abs(daysBetween(savedOn, run.acq)) > MAX_DAYS_APART)
    warnings.push(`The quotas for ${run.acq} come from ${files}, which was saved on ${savedOn}.`);

  let filesets: FilesetRow[] = [];
  let unmapped: string | undefined;
  try {
    filesets = (await filesetOutputs(job, outputs, signal)).flatMap(parseFilesets);
  } catch (error) {
    unmapped = causeOf(error);
  }
  const layout = layoutOf(job, saved !== undefined);
  const fileSystem = chooseFileSystem(rows, filesets, layout);
  const isOurs = (row: { fileSystem: string }): boolean => row.fileSystem === fileSystem;
  // Without junctions, other devices' filesets and those that the site file overrides would raise alarms.
  const known = unmapped ? filesetsIn(lastMappedReading(context.data, run)?.quotas ?? []) : filesets.filter(isOurs);
  const quotas = placeQuotas(rows.filter(isOurs), known, layout);
  return {
    version: QUOTA_FORMAT,
    source: files?.join(', ') ?? 'mmrepquota',
    readAt: readAt.toISOString(),
    isShared: isShared || undefined,
    quotas,
    warnings: [...warnings, ...mappingWarnings(quotas, layout, unmapped)],
  };
}

async function filesetOutputs(
  { context, run, request }: QuotaJob,
  quotas: Output[],
  signal: AbortSignal,
): Promise<Output[]> {
  if (request.filesetFiles?.length) return request.filesetFiles.map((path) => readRequested(context, run.device, path));
  const joined = quotas.filter((output) => hasTable(output, 'mmlsfileset'));
  if (joined.length > 0) return joined;
  const listed = context.site.devices[run.device]?.fileset_file;
  if (listed) return [readSaved(listed)];
  const live = liveFileSystem(context.site, run);
  if (live) return [await askFor(context.site, 'mmlsfileset', [live, '-Y'], signal)];
  throw new InputError(
    'Their junctions are not known. Give the output of `mmlsfileset DEVICE -Y` with --filesets, or as fileset_file.',
  );
}

function layoutOf({ context, run }: QuotaJob, isSaved: boolean): Layout {
  const { device, roots, scan } = run;
  const listed = findDevice(context, device)?.path;
  const top = scan?.path ?? (listed && (unlessMissing(() => realpathSync(listed)) ?? listed));
  return {
    device,
    // GPFS answers for the file system that it was asked about, under its owning cluster's name for it.
    fileSystem: isSaved ? context.site.devices[device]?.gpfs_device : undefined,
    tops: top === undefined ? roots : [top],
    roots,
  };
}

function mappingWarnings(quotas: Quota[], { device, tops }: Layout, unmapped?: string): string[] {
  if (quotas.length === 0) return [`The output of mmrepquota for ${device} has a header and no quotas.`];
  const filesets = quotas.filter(({ kind }) => kind === 'fileset');
  if (filesets.length === 0) return [];
  const start = `The filesets of ${device} are not mapped to tlds:`;
  if (unmapped && filesets.some(({ place }) => place !== undefined))
    return [`The filesets of ${device} are mapped to tlds as they last were: ${unmapped}`];
  if (unmapped) return [`${start} ${unmapped}`];
  const unknown = filesets.filter(({ place }) => place === undefined);
  if (unknown.length > 0) {
    const example = printable(unknown[0]?.name ?? '');
    return [
      `mmlsfileset's output lacks ${counted(unknown.length, 'fileset')} of ${device}, such as ${example}, so their tlds are not known.`,
    ];
  }
  const outside = filesets.find(({ place }) => place === 'outside');
  if (!outside || filesets.some(({ place }) => place !== 'outside' && place !== 'unlinked')) return [];
  return [printable(`${start} their junctions, such as ${outside.junction}, lie outside ${tops.join(', ')}.`)];
}
