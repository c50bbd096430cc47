// Tells where a directory entry leads off the scanned mount.
import { mountIdOf } from '../../base/posix/mounts.js';
import { closeFd, openat, type Stat } from '../../base/posix/statx.js';
import type { Branch } from '../../base/walk/branch.js';
import type { Entries } from '../../base/walk/directory.js';
import type { Root } from '../../base/walk/walker.js';

/** A new mount hides files that were there when the scan began. A bind mount shows the scanned file system. */
export type Crossing = 'other file system' | 'bind mount' | 'new mount';

/** O_PATH, O_CLOEXEC: this opens nothing on the other side, and triggers no automount. */
const PIN_FLAGS = 0o10000000 | 0x80000;

/** Gives undefined for a plain subdirectory. */
export function crossingAt(
  parent: Branch,
  { name }: Entries,
  stat: Stat,
  { root, mountPoints }: { root: Root; mountPoints: Set<string> },
): Crossing | undefined {
  const isSameDevice = stat.device === root.device;
  if (mountPoints.size > 0 && mountPoints.has(`${parent.path}/${name.toString('latin1')}`)) {
    if (!isSameDevice) return 'other file system';
    return isOnMountOf(parent.fd, name) ? undefined : 'bind mount';
  }
  if (stat.isMountRoot) return 'new mount';
  if (isSameDevice) return undefined;
  // A Btrfs subvolume has a device of its own, and an old kernel does not flag mounts.
  return isOnMountOf(parent.fd, name) ? 'other file system' : 'new mount';
}

function isOnMountOf(parent: number, name: Buffer): boolean {
  const fd = openat(parent, name, PIN_FLAGS);
  if (fd < 0) return false;
  try {
    return mountIdOf(fd) === mountIdOf(parent);
  } finally {
    closeFd(fd);
  }
}
