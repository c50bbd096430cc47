// Applies a policy with whichever engine there is, and leaves the result where rc-gpfs would.
import { existsSync, mkdirSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { InputError } from '../../base/errors.js';
import { randomId, syncPath, writeAtomically } from '../../base/files.js';
import type { Executor } from '../../base/threads/task.js';
import { findMountFacts } from '../../inventory/scan/mount-facts.js';
import { scanTree } from '../../inventory/scan/scan.js';
import { asLiveReport } from '../../inventory/scan/view-report.js';
import { gpfsMountOf } from '../../site/gpfs/file-system.js';
import { asListPolicy } from '../../site/policies.js';
import type { GpfsAttribute } from '../../store/snapshot/scan-report.js';
import { chooseMmapplypolicy } from './detect.js';
import {
  draftPrefix,
  exclusionOptions,
  finishedOutcome,
  type PolicyJob,
  type PolicyOutcome,
  removeDrafts,
} from './job.js';
import { requireMount } from './last-mount.js';

export interface Placement {
  /** Set if this process is the job's Slurm job. */
  slurmJob?: string;
  /** Gets each line that the engine prints. */
  echo?(line: string): void;
}

/** Where an engine writes. */
export interface Draft {
  folder: string;
  /** What the folder will be called, and its listing too. */
  name: string;
}

export type Applied = Pick<PolicyOutcome, 'mode' | 'engine' | 'report' | 'notes' | 'log'> & { lists: string[] };

/** The caller holds the directory's scan lock. The folder of results appears whole or not at all. */
export async function runPolicyJob(job: PolicyJob, placement: Placement, executor: Executor): Promise<PolicyOutcome> {
  const finished = finishedOutcome(job);
  if (finished) return finished;
  requireMount(job, findMountFacts(job.path));
  requireView(job);
  if (!job.view && !statSync(job.path).isDirectory())
    throw new InputError(`${job.path} is not a directory. Check the device's path.`);
  const startedAt = new Date().toISOString();
  const name = folderName(job, placement, startedAt);
  const draft = { folder: join(job.drafts, draftPrefix(job.id) + randomId()), name };
  const folder = join(job.outdir, name);
  const final = (path: string): string => join(folder, relative(draft.folder, path));
  removeDrafts(job);
  // Not recursive: a job that outlives its run must leave nothing behind.
  for (const path of [draft.folder, join(draft.folder, 'raw')]) mkdirSync(path);
  try {
    const path = job.view?.folder ?? realpathSync(job.path);
    const { lists, log, ...applied } = await apply({ ...job, path }, draft, placement, executor);
    requireView(job);
    if (job.view) applied.report = asLiveReport(applied.report, job.view);
    requireMount(job, applied.report.mount);
    const outcome: PolicyOutcome = {
      ...{ ...applied, startedAt, folder, slurmJob: placement.slurmJob, log: log && final(log) },
      lists: lists.map((path) => ({ path: final(path), bytes: statSync(path).size })),
    };
    for (const path of [join(draft.folder, 'raw'), draft.folder]) syncPath(path);
    executor.pulse.advance();
    // The marker counts only once the folder that it names exists.
    if (job.marker) writeAtomically(job.marker, JSON.stringify(outcome));
    if (existsSync(folder)) throw new InputError(`${folder} exists already. Run the command again.`);
    renameSync(draft.folder, folder);
    syncPath(job.outdir);
    return outcome;
  } finally {
    rmSync(draft.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** The scan of a snapshot that is deleted meanwhile can end without an error, and lack most files. */
function requireView({ view }: PolicyJob): void {
  if (view && !existsSync(view.folder))
    throw new InputError(`The snapshot ${view.folder} is gone, or cannot be seen from this node. Scan again.`);
}

function folderName({ id, prefix, policy }: PolicyJob, { slurmJob }: Placement, startedAt: string): string {
  const policyName = basename(policy)
    .replace(/[^\w.+-]/g, '-')
    .slice(0, 40);
  return [prefix, policyName, slurmJob ? `slurm-${slurmJob}` : `local-${id}`, startedAt.slice(0, 19)].join('_');
}

async function apply(job: PolicyJob, draft: Draft, placement: Placement, executor: Executor): Promise<Applied> {
  const program = chooseMmapplypolicy(job.gpfs, job.path);
  const shipped = asListPolicy(job.policy);
  if (program || !shipped || job.action === 'test') {
    return (await import('./engines.js')).applyWithEngine(program, job, draft, placement, executor);
  }
  const output = join(draft.folder, 'raw', `${draft.name}.gz`);
  const request = { root: job.path, withDirs: shipped === 'list-path-dirplus', data: job.data, isTiered: job.isTiered };
  const unseen = unseenAttributes(job);
  const report = await scanTree({ ...request, ...exclusionOptions(job), view: job.view, unseen, output }, executor);
  return { mode: 'defer', engine: 'built-in scanner', report, notes: [], lists: [output] };
}

/** On GPFS, the values that stand in for these elsewhere would be wrong. Our own mover's marks can still be read. */
function unseenAttributes({ path, isGpfsDevice, isTiered, hasOtherMover }: PolicyJob): GpfsAttribute[] | undefined {
  if (!isGpfsDevice && !gpfsMountOf(path)) return undefined;
  return isTiered && !hasOtherMover ? ['pool', 'fileset', 'heat'] : ['pool', 'fileset', 'heat', 'misc'];
}
