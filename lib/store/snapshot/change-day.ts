import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { writeAtomically } from '../../base/files.js';
import { syncAll } from '../../base/posix/sync.js';
import { tidyDay } from './hive.js';
import { manifestFolder, type SnapshotName } from './paths.js';

const SUFFIX = '.changing';

/** Finishes what a process that died was doing to the device's hive. The caller holds the device's lock. */
export function recoverDevice(data: string, device: string): void {
  const folder = manifestFolder(data, device);
  mkdirSync(folder, { recursive: true });
  for (const name of readdirSync(folder).filter((each) => each.endsWith(SUFFIX))) {
    syncAll(tidyDay(data, { device, acq: name.slice(0, -SUFFIX.length) }));
    rmSync(join(folder, name));
  }
}

/**
 * Brackets a change to one day's files and manifest. However `change` ends, the hive comes to match the manifest:
 * at once, or after a crash when the device next changes. The caller holds the device's lock.
 */
export function changeDay(data: string, { device, acq }: SnapshotName, change: () => void): void {
  recoverDevice(data, device);
  writeAtomically(join(manifestFolder(data, device), acq + SUFFIX), '');
  try {
    change();
  } finally {
    recoverDevice(data, device);
  }
}
