import { mkdirSync, rmdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { errorCode, InputError } from '../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import type { Escaping } from '../../inventory/listing/escaping.js';
import type { Action } from '../../site/policies.js';
import type { ScanResources } from '../../site/sections/slurm-resources.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { MountFacts, ScanReport } from '../../store/snapshot/scan-report.js';
import type { View } from '../../store/snapshot/view.js';
import { removeDrafts } from '../gpfs/job.js';

export const DEFAULT_CHUNK_LINES = 5_000_000;

/** One pass through the pipeline. Steps get only its id, and read the rest from the data directory. */
export interface Run {
  id: string;
  data: string;
  device: string;
  acq: string;
  startedAt: string;
  /** Holds `raw/`, `parquet/` and `reports/`. */
  folder: string;
  listing: string;
  /** The policy file that wrote the listing, for one that has no keys. */
  policy?: string;
  /** The values of -M that the policy ran with. */
  macros?: Record<string, string>;
  escape?: Escaping;
  roots: string[];
  /** The directory that relative paths in the listing start from. */
  base?: string;
  chunkLines: number;
  maxBadLines: number;
  allowEmpty: boolean;
  /** Absent from runs that the first release opened. */
  exclusions?: Exclusions;
  /** What the file system calls its folder of snapshots, if that is none of the usual names. */
  snapshotFolder?: string;
  /** Set if the listing is a chunk that is converted without the others. */
  isOneChunk?: boolean;
  replaceWhole?: boolean;
  keepFlat: boolean;
  /** The site's `cold_days`, for the roll-ups. */
  coldDays?: number;
  report: boolean;
  /** Set for a run that scans. */
  scan?: RunScan;
}

export interface RunScan {
  path: string;
  withDirs: boolean;
  /** The site's own policy, in place of a shipped list policy. */
  policy?: string;
  action?: Action;
  makesSnapshot?: boolean;
  /** Whether `acq` is to become the day on which the scan really starts. */
  isDayOpen?: boolean;
  outdir?: string;
  prefix?: string;
  slurm?: boolean;
  gpfs?: boolean;
  resources?: ScanResources;
  maxHours?: number;
  /** The mount that held the directory at the last scan, if the scan is to be refused without it. */
  lastMount?: MountFacts;
  takesGpfsSnapshot?: boolean;
  /** The file system snapshot that is scanned in place of `path`. */
  view?: ScanView;
  report?: ScanReport;
  /** Whether the engine applied the run's exclusions itself. */
  isFiltered?: boolean;
  /** Beyond those of the report. */
  warnings?: string[];
  /** The warnings that `[notify]` is told too. */
  alerts?: string[];
}

export interface ScanView extends View {
  /** What GPFS would call the snapshot. */
  name?: string;
  /** The GPFS file system, if the folder shows the whole of it. */
  fileSystem?: string;
  /** When it was taken or, where that is not known, the earliest that it can have been. */
  takenAt: string;
}

export function workPath(run: Pick<Run, 'data' | 'id'>, ...parts: string[]): string {
  return join(run.data, 'work', run.id, ...parts);
}

/** The name that rc-gpfs gives a run's folder. `job` is `slurm-<job id>` or `local-<id>`. */
export function runFolderName(device: string, policy: string, job: string, startedAt: string): string {
  return `list-policy_${device}_${policy}_${job}_${startedAt.slice(0, 19)}`;
}

export function rawListingPath(folder: string): string {
  return join(folder, 'raw', `${basename(folder)}.gz`);
}

export function findRun(data: string, id: string): Run | undefined {
  if (typeof id !== 'string' || !/^[0-9a-f]{12}$/.test(id)) throw new InputError('The run id is not 12 hex digits.');
  const run = readJsonIfPresent<Run>(workPath({ data, id }, 'run.json'));
  return run && { ...run, data };
}

export function loadRun(data: string, id: string): Run {
  const run = findRun(data, id);
  if (run) return run;
  throw new InputError(`Run ${id} has no work files in ${data}. All workers must use the same data directory.`);
}

export function createRun(run: Run): Run {
  mkdirSync(workPath(run), { recursive: true });
  return saveRun(run);
}

export function saveRun(run: Run): Run {
  writeAtomically(workPath(run, 'run.json'), JSON.stringify(run));
  return run;
}

/** Keeps them for the run's summary. */
export function addScanWarnings(run: Run, more: string[], { isAlert = false }: { isAlert?: boolean } = {}): void {
  if (!run.scan || more.length === 0) return;
  const { warnings, alerts } = run.scan;
  const joined = (earlier: string[] = []): string[] => [...new Set([...earlier, ...more])];
  saveRun({ ...run, scan: { ...run.scan, warnings: joined(warnings), alerts: isAlert ? joined(alerts) : alerts } });
}

/** Removes the work files, and the run's folder if it holds nothing. */
export async function removeWork(data: string, id: string): Promise<void> {
  const run = findRun(data, id);
  if (run?.scan?.outdir) removeDrafts({ id, drafts: run.scan.outdir });
  for (const folder of run ? ['raw', 'parquet', 'reports', ''].map((name) => join(run.folder, name)) : []) {
    try {
      rmdirSync(folder);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' && errorCode(error) !== 'ENOTEMPTY') throw error;
    }
  }
  await rm(workPath({ data, id }), { recursive: true, force: true, maxRetries: 5 });
}
