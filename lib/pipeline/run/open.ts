// Turns a workflow's input into a run, if the site allows it.
import { mkdirSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError, unlessMissing } from '../../base/errors.js';
import { dayOf } from '../../base/text/dates.js';
import type { Context } from '../../site/context.js';
import { findDevice, requireDevice } from '../../site/devices.js';
import { hasGrant, isWithin, revokeGrant } from '../../site/grants.js';
import { type Action, listPolicyPath } from '../../site/policies.js';
import { rootsFor } from '../../site/roots.js';
import { findSnapshot } from '../../store/snapshot/catalog.js';
import { livePath, looksLikeSnapshotFolder, viewAround } from '../../store/snapshot/view.js';
import { realIfPresent } from './directories.js';
import { exclusionsFor, snapshotFolderOf } from './exclusions.js';
import { ingestInput, lifecycleInput, parseInput, type SnapshotInput } from './input.js';
import { listingDate } from './listing-date.js';
import { lastMountOf } from './losses.js';
import {
  createRun,
  DEFAULT_CHUNK_LINES,
  findRun,
  type Run,
  type RunScan,
  rawListingPath,
  runFolderName,
} from './run.js';
import { openView, pathWarnings } from './view.js';

export function openIngest(context: Context, id: string, given: unknown): Run {
  const input = parseInput(ingestInput, given);
  const { device, listing, policy, escape: escaping, maxBadLines = 0 } = input;
  const existing = findRun(context.data, id);
  if (existing) return existing;
  const run = newRun(context, id, input, input.acq ?? listingDate(listing), policy ? basename(policy) : 'ingest');
  const allowed = {
    listing: allowedFile(context, device, listing),
    policy: policy && allowedFile(context, device, policy),
  };
  const exclusions = exclusionsFor(context.site, input, realIfPresent(findDevice(context, device)?.path ?? '/'));
  return createRun({ ...run, ...allowed, exclusions, escape: escaping, maxBadLines });
}

export function openLifecycle(context: Context, id: string, given: unknown): Run {
  const input = parseInput(lifecycleInput, given);
  const existing = findRun(context.data, id);
  if (existing) return existing;
  const { device, action, prefix, slurm, gpfs, resources, maxHours } = input;
  const { path } = requireDevice(context, device);
  const settings = context.site.devices[device];
  const withDirs = input.withDirs ?? settings?.with_dirs ?? false;
  const policy = input.policy ?? (input.withDirs === undefined ? settings?.policy : undefined);
  if (policy) checkPolicyAllowed(context, device, policy, action);
  const outdir = input.outdir && allowedOutdir(context, device, input.outdir);
  const real = realIfPresent(path);
  const viewed = input.view === undefined ? undefined : openView(context, input, input.view, real);
  const acq = input.acq ?? viewed?.day ?? dayOf(new Date(), context.site.timezone);
  const run = newRun(context, id, input, acq, basename(policy ?? listPolicyPath(withDirs)));
  const needsMount = input.snapshot !== false && !input.allowUnmounted;
  const scan: RunScan = {
    path: real,
    lastMount: needsMount ? lastMountOf(context.data, device, real) : undefined,
    ...{ withDirs, policy, action, outdir, prefix, slurm, gpfs, resources, maxHours },
    makesSnapshot: input.snapshot,
    isDayOpen: input.acq === undefined && !viewed,
    // Lists that are kept for their own sake, and rules that act, need the live paths.
    takesGpfsSnapshot:
      settings?.gpfs_snapshot && !viewed && input.snapshot !== false && action !== 'yes' && action !== 'test',
    view: viewed?.view,
    warnings: viewed && [...viewed.warnings, ...(policy ? pathWarnings(policy, viewed.view) : [])],
  };
  const exclusions = exclusionsFor(context.site, input, real);
  const opened = createRun({ ...run, exclusions, policy, escape: policy ? undefined : 'percent', scan });
  spendPermissionToAct(opened);
  return opened;
}

function checkPolicyAllowed({ data, site }: Context, device: string, policy: string, action?: Action): void {
  const listed = [
    { device, policy: site.devices[device]?.policy, action: undefined },
    ...Object.values(site.schedules ?? {}),
  ];
  const isActing = action === 'yes';
  if (listed.some((each) => each.device === device && each.policy === policy && (!isActing || each.action === 'yes')))
    return;
  if (hasGrant(data, [isActing ? 'act' : 'policy', device, policy])) return;
  throw new InputError(
    `${policy} is not allowed ${isActing ? 'to act on' : 'for'} the device "${device}". Use \`ilm run --policy\`, or name it in a schedule in the site file.`,
  );
}

/** `-I yes` on the command line is good for one run. Otherwise anyone who reaches Temporal could repeat it. */
export function spendPermissionToAct({ data, device, scan }: Run): void {
  if (scan?.policy && scan.action === 'yes') revokeGrant(data, ['act', device, scan.policy]);
}

function allowedOutdir({ data, site }: Context, device: string, outdir: string): string {
  const listed = [
    site.outdir,
    ...Object.values(site.schedules ?? {}).map((each) => each.device === device && each.outdir),
  ];
  if (!listed.includes(outdir) && !hasGrant(data, ['outdir', device, outdir])) {
    throw new InputError(
      `${outdir} is not allowed as an output folder of "${device}". Use \`ilm run --outdir\`, or name it as outdir in the site file.`,
    );
  }
  mkdirSync(outdir, { recursive: true, mode: 0o750 });
  return realpathSync(outdir);
}

function allowedFile({ data, site }: Context, device: string, path: string): string {
  if (hasGrant(data, ['ingest', device, path])) return path;
  const real = unlessMissing(() => realpathSync(path));
  const folders = site.devices[device]?.listings ?? [];
  if (real && folders.some((folder) => isWithin(real, realIfPresent(folder)))) return real;
  throw new InputError(
    `${path} is not allowed for the device "${device}". Use \`ilm ingest\`, or put it in a folder that devices.${device}.listings names in the site file.`,
  );
}

/** A root that is named as a snapshot's listing shows it holds for the live paths too. */
function withLiveRoots(roots: string[], renamed?: string): string[] {
  return roots.flatMap((root) => {
    const view = viewAround(root, (name) => name === renamed || looksLikeSnapshotFolder(name));
    return view ? [root, livePath(view, root)] : root;
  });
}

function newRun(context: Context, id: string, input: SnapshotInput, acq: string, policyName: string): Run {
  const { data, site } = context;
  const { device, chunkLines = DEFAULT_CHUNK_LINES, allowEmpty = false, keepFlat = false, report = true } = input;
  const now = new Date();
  if (
    acq !== dayOf(now, site.timezone) &&
    findSnapshot(data, device, acq) &&
    !hasGrant(data, ['replace', device, acq])
  ) {
    throw new InputError(
      `${device} has a snapshot of ${acq}. Only \`ilm run\` and \`ilm ingest\` may replace one of another day than today.`,
    );
  }
  const startedAt = now.toISOString();
  const folder = join(data, runFolderName(device, policyName.slice(0, 60), `local-${id}`, startedAt));
  const scanned = findDevice(context, device)?.path;
  const given = [...(site.devices[device]?.roots ?? []), ...(input.roots ?? [])];
  const snapshotFolder = snapshotFolderOf(site, input);
  const roots = rootsFor(withLiveRoots(given, snapshotFolder), scanned && realIfPresent(scanned));
  const listing = rawListingPath(folder);
  return {
    id,
    data,
    device,
    acq,
    startedAt,
    folder,
    listing,
    roots,
    snapshotFolder,
    base: input.roots?.length === 1 ? input.roots[0] : scanned,
    chunkLines,
    maxBadLines: 0,
    allowEmpty,
    replaceWhole: input.replaceWhole,
    keepFlat,
    coldDays: site.report?.cold_days,
    report,
  };
}
