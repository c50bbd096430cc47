// What the site, and the file system itself, tell a report.
import { existsSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../../site/context.js';
import { findDevice } from '../../site/devices.js';
import { snapshotDays } from '../../store/snapshot/catalog.js';
import { DEFAULT_COLD_DAYS } from '../../store/snapshot/classes.js';
import type { Manifest } from '../../store/snapshot/manifest.js';

const STATFS_WAIT_MS = 5000;

export function coldDaysOf({ site }: Context): number {
  return site.report?.cold_days ?? DEFAULT_COLD_DAYS;
}

/** The demo leaves this file in its data directory, so that every report from there says what it is. */
export function madeUpMarkerPath(data: string): string {
  return join(data, 'MADE-UP.txt');
}

export function isMadeUp(data: string): boolean {
  return existsSync(madeUpMarkerPath(data));
}

/** The site's figure. Without one, a device that is mounted here can grow by its file system's free space. */
export async function capacityOf(context: Context, manifest: Manifest, used: number): Promise<number | undefined> {
  const { device, acq } = manifest;
  const stated = context.site.devices[device]?.capacity;
  const path = findDevice(context, device)?.path;
  // Today's free space says nothing about an earlier day.
  if (stated !== undefined || path === undefined || acq !== snapshotDays(context.data, device).at(-1)) return stated;
  const space = await Promise.race([
    statfs(path).catch(() => undefined),
    sleep(STATFS_WAIT_MS, undefined, { ref: false }),
  ]);
  // One that is smaller than what it should hold is only the mount point.
  return space && space.blocks * space.bsize >= used ? used + space.bavail * space.bsize : undefined;
}
