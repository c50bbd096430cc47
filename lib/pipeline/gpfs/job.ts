// One application of a policy to a directory. It is plain data, so that a Slurm job can be handed it.
import { createHash } from 'node:crypto';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.js';
import { readJsonIfPresent } from '../../base/files.js';
import type { Context } from '../../site/context.js';
import type { Action, Mode } from '../../site/policies.js';
import type { GpfsSettings } from '../../site/sections/gpfs.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { MountFacts, ScanReport } from '../../store/snapshot/scan-report.js';
import type { ScanView } from '../run/run.js';

export interface PolicyJob {
  version: 1;
  id: string;
  data: string;
  /** The site file, which only the built-in policy engine reads. */
  configPath?: string;
  device: string;
  /** The directory to scan. */
  path: string;
  /** The snapshot of it that is read in its place. */
  view?: ScanView;
  /** The policy file. */
  policy: string;
  action?: Action;
  /** Gets the folder of results, whose name starts with `prefix`. */
  outdir: string;
  prefix: string;
  /** Where that folder grows until it is complete, on the same file system. */
  drafts: string;
  /** Gets the outcome, as proof that the job finished. */
  marker?: string;
  gpfs: GpfsSettings;
  slurm: SlurmSettings;
  isTiered: boolean;
  /** Whether the site file says that the directory is on GPFS, as it may where NFS lies between. */
  isGpfsDevice?: boolean;
  /** Whether the site file leaves its files to another mover than ours. */
  hasOtherMover?: boolean;
  /** For the built-in engines. mmapplypolicy knows nothing of these. */
  exclusions?: Exclusions;
  /** The job fails if this is no longer mounted. */
  lastMount?: MountFacts;
}

export interface PolicyOutcome {
  startedAt: string;
  folder: string;
  /** The compressed lists in `raw/`. */
  lists: { path: string; bytes: number }[];
  /** What the engine printed. The built-in scanner prints nothing. */
  log?: string;
  mode: Mode;
  engine: 'mmapplypolicy' | 'built-in scanner' | 'built-in policy engine';
  slurmJob?: string;
  report: ScanReport;
  /** Warnings beyond those of the report. */
  notes: string[];
}

export type JobChoices = Pick<
  PolicyJob,
  'id' | 'device' | 'path' | 'view' | 'policy' | 'action' | 'marker' | 'exclusions' | 'lastMount'
> &
  Partial<Pick<PolicyJob, 'outdir' | 'prefix' | 'drafts'>> & { gpfs?: boolean };

export function policyJob({ data, site, configPath }: Context, choices: JobChoices): PolicyJob {
  const {
    outdir = data,
    drafts = outdir,
    prefix = `list-policy_${choices.device}`,
    gpfs = site.gpfs?.enabled,
  } = choices;
  const device = Object.hasOwn(site.devices, choices.device) ? site.devices[choices.device] : undefined;
  const { mover, ngenea_bin: ngeneaBin } = site.tiering ?? {};
  return {
    ...choices,
    ...{ version: 1, data, configPath, outdir, drafts, prefix },
    gpfs: { ...site.gpfs, enabled: gpfs },
    slurm: { bin: site.slurm?.bin, conf: site.slurm?.conf },
    isTiered: site.tiering !== undefined,
    isGpfsDevice: device?.gpfs_device !== undefined || device?.gpfs_snapshot,
    hasOtherMover: mover === undefined ? ngeneaBin !== undefined : mover !== 'built-in',
  };
}

export function exclusionOptions({ exclusions }: Pick<PolicyJob, 'exclusions'>): {
  exclude?: string[];
  withSnapshotFolders?: boolean;
} {
  return exclusions ? { exclude: exclusions.globs, withSnapshotFolders: !exclusions.snapshotFolders } : {};
}

/** The same for all that scan one directory, whatever they call it. */
export function scanKey({ path }: Pick<PolicyJob, 'path'>): string {
  return createHash('sha256').update(path).digest('hex').slice(0, 8);
}

export function scanLockPath(job: Pick<PolicyJob, 'data' | 'path'>): string {
  return join(job.data, 'locks', `scan-${scanKey(job)}`);
}

export const draftPrefix = (id: string): string => `.scan-${id}-`;

/** Removes what killed attempts left. */
export function removeDrafts({ id, drafts }: Pick<PolicyJob, 'id' | 'drafts'>): void {
  for (const name of unlessMissing(() => readdirSync(drafts)) ?? []) {
    if (name.startsWith(draftPrefix(id))) rmSync(join(drafts, name), { recursive: true, force: true, maxRetries: 3 });
  }
}

/** The outcome, if the job has finished and its lists are as it left them. */
export function finishedOutcome({ marker }: Pick<PolicyJob, 'marker'>): PolicyOutcome | undefined {
  const outcome = marker === undefined ? undefined : readJsonIfPresent<PolicyOutcome>(marker);
  const sizeOf = (path: string): number | undefined => unlessMissing(() => statSync(path).size);
  if (!outcome || sizeOf(outcome.folder) === undefined) return undefined;
  return outcome.lists.every(({ path, bytes }) => sizeOf(path) === bytes) ? outcome : undefined;
}
