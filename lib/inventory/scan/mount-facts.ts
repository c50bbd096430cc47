import { closeSync, constants, existsSync, openSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { mountIdOf, readMounts } from '../../base/posix/mounts.js';
import { bytesAsText } from '../../base/walk/directory.js';
import type { MountFacts } from '../../store/snapshot/scan-report.js';

const O_PATH = 0o10000000;

/** Of the mount that holds an open directory. Undefined if it is outside this process's root, as in some chroots. */
export function mountFactsOf(fd: number, path: string): MountFacts | undefined {
  const id = mountIdOf(fd);
  const mount = readMounts().find((each) => each.id === id);
  if (!mount) return undefined;
  const { type, accessTimes } = mount;
  const point = bytesAsText(mount.point);
  return { point, isMountPoint: point === path, type, source: bytesAsText(mount.source), accessTimes };
}

/** The same by path. For a directory that does not exist, its nearest ancestor decides. */
export function findMountFacts(path: string): MountFacts | undefined {
  if (!existsSync(path)) return findMountFacts(dirname(path));
  // O_DIRECTORY makes an automounter mount it.
  const fd = openSync(path, O_PATH | constants.O_DIRECTORY);
  try {
    return mountFactsOf(fd, realpathSync(path));
  } finally {
    closeSync(fd);
  }
}
