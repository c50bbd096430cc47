import type { Command } from 'commander';
import { recordsOf } from '../../lib/pipeline/gpfs/snapshots/ledger.js';
import type { PolicySummary } from '../../lib/pipeline/gpfs/summary.js';
import { allowLifecycle } from '../../lib/pipeline/run/allow.js';
import type { LifecycleInput } from '../../lib/pipeline/run/input.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { lifecycleRequest } from '../../workers/requests.js';
import { addScanJobFlags, type ScanJobFlags, scanResourcesOf } from '../shared/job-flags.js';
import { note } from '../shared/output.js';
import {
  addListFlags,
  addPolicyFlags,
  type ListFlags,
  type PolicyFlags,
  printPolicySummary,
} from '../shared/policy-job-flags.js';
import { drive, writableContext } from '../shared/runs/drive.js';
import { printRunSummary } from '../shared/runs/summary.js';
import { addTierRunFlags, allowTierRun, type TierRunFlags } from '../tiering/parts/run-flags.js';
import { addSnapshotFlags, type SnapshotFlags, snapshotInput } from './parts/flags.js';

interface Flags extends SnapshotFlags, ListFlags, PolicyFlags, ScanJobFlags, TierRunFlags {
  device?: string;
  view?: string;
  snapshot: boolean;
  allowUnmounted?: boolean;
}

const SNAPSHOT_HELP = `
A file system's snapshot is scanned as that day's view of the live directory:
  ilm run /tank/.zfs/snapshot/2026-03-01
  ilm run /vol/home/.snapshot/nightly.0 --device home --acq 2026-03-01
  ilm run /data/project --view /backup/2026-03-01
With gpfs_snapshot = true in a device's table of the site file, each run makes a
GPFS snapshot, scans it and deletes it.`;

export function define(command: Command): void {
  command
    .argument('<device>', 'a directory, a GPFS device, a name from the site file, or a snapshot folder of one')
    .option('--device <name>', "what to call a directory's snapshots (default: made from its path)")
    .option('--view <dir>', "scan this snapshot or dated copy of the device, and store the device's own paths");
  addListFlags(command, 'the data directory');
  addPolicyFlags(command)
    .option('--no-snapshot', 'stop when the listing is written')
    .option('--allow-unmounted', 'scan although the file system of the last scan is no longer mounted there');
  addTierRunFlags(command);
  addSnapshotFlags(command, "the day the scan starts, or the date in a snapshot folder's name");
  command.addHelpText('after', SNAPSHOT_HELP);
  addScanJobFlags(command).action(async (device: string, flags: Flags) => {
    const context = await writableContext(flags);
    const input = await allowTierRun(context, allowLifecycle(context, inputOf(device, flags), flags.device), flags);
    const request = lifecycleRequest(input);
    const outcome = await drive<RunSummary | PolicySummary>(context, flags, request, [
      'main',
      'gpfs',
      'cpu',
      ...(input.tier ? (['hsm'] as const) : []),
    ]);
    if (!outcome) {
      for (const { name, fileSystem } of flags.detach ? [] : recordsOf(context.data, request.id))
        note(`warning: The GPFS snapshot ${name} of ${fileSystem} stays until the run has scanned it or is cancelled.`);
      return;
    }
    if ('acq' in outcome.result) printRunSummary(outcome.result, flags.json, outcome.temporal);
    else printPolicySummary(outcome.result, flags.json);
  });
}

function inputOf(device: string, flags: Flags): LifecycleInput {
  const { withDirs, policy, action, slurm, gpfs, outdir, logPrefix: prefix } = flags;
  return {
    ...snapshotInput(device, flags),
    ...{ withDirs, policy, action, slurm, gpfs, outdir, prefix },
    snapshot: flags.snapshot ? undefined : false,
    view: flags.view,
    allowUnmounted: flags.allowUnmounted,
    resources: scanResourcesOf(flags),
  };
}
