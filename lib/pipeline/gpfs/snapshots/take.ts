// Makes the GPFS snapshot that a run scans.
import { randomBytes } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { InputError } from '../../../base/errors.js';
import { withLock } from '../../../base/posix/lock.js';
import { findMountFacts } from '../../../inventory/scan/mount-facts.js';
import type { Context } from '../../../site/context.js';
import { gpfsDeviceOf, gpfsMountOf } from '../../../site/gpfs/file-system.js';
import { addScanWarnings, loadRun, type Run, type ScanView, saveRun } from '../../run/run.js';
import { mayTestPaths } from '../../run/view.js';
import { requireMount } from '../last-mount.js';
import { scanOf } from '../run-scan.js';
import {
  createSnapshot,
  filesetHolding,
  isNameTaken,
  type ListedSnapshot,
  listSnapshots,
  type SnapshotName,
  snapshotFolderName,
} from './commands.js';
import { dropRecord, findRecord, type Holder, recordLockPath, type SnapshotRecord, saveRecord } from './ledger.js';
import { strayWarnings } from './release.js';

const MAX_NAMES = 3;

/** Points the run at a snapshot of its own. However often it is called, the run has one. */
export function takeSnapshot(context: Context, id: string, holder: Holder): Promise<void> {
  return withLock(recordLockPath(context.data, id), async () => {
    const run = loadRun(context.data, id);
    const scan = scanOf(run);
    if (scan.view) return;
    if (context.site.gpfs?.options?.some((word) => word.startsWith('-S')))
      throw new InputError(
        `gpfs.options names a snapshot with -S. Remove that, or devices.${run.device}.gpfs_snapshot.`,
      );
    if (scan.policy && mayTestPaths(scan.policy, context.site.gpfs?.options)) {
      const warning = `${scan.policy} may test PATH_NAME, which in a snapshot is not the live path. So the live files were scanned, and no GPFS snapshot.`;
      return addScanWarnings(run, [warning]);
    }
    requireMount(scan, findMountFacts(scan.path));
    const path = realpathSync(scan.path);
    const fileSystem = gpfsDeviceOf(context.site, { name: run.device, path }) ?? run.device;
    const listed = await listSnapshots(context.site.gpfs, fileSystem).catch((error: Error) => {
      throw error instanceof InputError ? creationError(error.message) : error;
    });
    const record = await obtain(context, run, { fileSystem, path, holder }, listed);
    const folderName = (await snapshotFolderName(context.site.gpfs, record)) ?? run.snapshotFolder ?? '.snapshots';
    const view = locate(record, path, folderName);
    addScanWarnings(saveRun({ ...run, scan: { ...scan, view } }), strayWarnings(context.data, listed));
  });
}

async function obtain(
  context: Context,
  run: Run,
  { fileSystem, path, holder }: { fileSystem: string; path: string; holder: Holder },
  listed: ListedSnapshot[],
): Promise<SnapshotRecord> {
  const { gpfs } = context.site;
  const earlier = findRecord(run.data, run.id);
  if (earlier) {
    // An attempt that died may have made it, or its command may be making it still.
    const answer = listed.some(({ name }) => name === earlier.name) ? undefined : await createSnapshot(gpfs, earlier);
    if (answer?.failure && !isNameTaken(answer)) throw creationError(answer.failure);
    return confirm(context, earlier);
  }
  const fileset = await filesetHolding(gpfs, fileSystem, path);
  for (let tries = 1; ; tries++) {
    const askedAt = new Date().toISOString();
    const name = `ilm-${askedAt.replace(/[-:]|\.\d+/g, '')}-${randomBytes(8).toString('hex')}`;
    const record = saveRecord({ fileSystem, fileset, name, run: run.id, data: run.data, holder, askedAt });
    const answer = await createSnapshot(gpfs, record);
    if (!answer.failure) return confirm(context, record);
    if (isNameTaken(answer)) dropRecord(record);
    else if (answer.exitCode !== undefined) saveRecord({ ...record, isRefused: true });
    if (!isNameTaken(answer) || tries === MAX_NAMES) throw creationError(answer.failure);
  }
}

function creationError(failure: string): InputError {
  return new InputError(
    `${failure} A snapshot needs root or gpfs.sudo, on a node of the cluster that owns the file system, whose name is the device's gpfs_device. To scan the live files, remove gpfs_snapshot from the site file.`,
  );
}

async function confirm({ site }: Context, record: SnapshotRecord): Promise<SnapshotRecord> {
  const found = (await listSnapshots(site.gpfs, record.fileSystem)).find(({ name }) => name === record.name);
  const seen = found && saveRecord({ ...record, id: record.id ?? found.id });
  if (seen && found.id === seen.id && found.status?.toLowerCase() === 'valid') return seen;
  throw new InputError(
    `GPFS shows the new snapshot ${record.name} of ${record.fileSystem} as ${found?.status ?? 'missing'}, so it cannot be scanned. Scan again.`,
  );
}

/** The snapshot appears at the top of its file system or fileset, and under `mmsnapdir -a` in every folder below too. */
function locate(snapshot: SnapshotName & { askedAt: string }, live: string, folderName: string): ScanView {
  const { name, fileSystem, fileset, askedAt: takenAt } = snapshot;
  const folderFrom = (top: string): string => join(top, folderName, name, relative(top, live));
  const above = [live];
  while (above[0] !== '/') above.unshift(dirname(above[0] as string));
  const top = above.find((each) => existsSync(folderFrom(each)));
  if (top === undefined) {
    throw new InputError(
      `The snapshot ${name} of ${fileSystem} does not show ${live} in any folder ${folderName} on the way to it. Check that the device lies in that file system, and is reached through its own mount point.`,
    );
  }
  const mount = gpfsMountOf(live);
  const isWhole = top === live && !fileset && (mount?.shows ?? '/') === '/';
  return { folder: folderFrom(top), live, name, fileSystem: isWhole ? fileSystem : undefined, takenAt };
}
