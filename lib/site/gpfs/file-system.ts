// Which GPFS file system holds a directory.
import { type Mount, readMounts } from '../../base/posix/mounts.js';
import { isWithin } from '../grants.js';
import type { Site } from '../schema.js';

/** The mount that shows `path`, if it is one of GPFS. `path` must be free of symlinks. */
export function gpfsMountOf(path: string, mounts: Mount[] = readMounts()): Mount | undefined {
  const bytes = Buffer.from(path).toString('latin1');
  const above = mounts.filter(({ point }) => isWithin(bytes, point));
  const mount = above.sort((a, b) => a.point.length - b.point.length).at(-1);
  return mount?.type === 'gpfs' ? mount : undefined;
}

/**
 * What GPFS's commands call the file system of a device: its key `gpfs_device`, or else what is mounted there.
 * Where `gpfs.enabled` vouches for GPFS and the mounts do not show it, it is the device's own name.
 */
export function gpfsDeviceOf(site: Site, { name, path }: { name: string; path: string }): string | undefined {
  const stated = Object.hasOwn(site.devices, name) ? site.devices[name]?.gpfs_device : undefined;
  return stated ?? gpfsMountOf(path)?.source.replace(/^\/dev\//, '') ?? (site.gpfs?.enabled ? name : undefined);
}
