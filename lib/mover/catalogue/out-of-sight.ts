// A name that is absent has been deleted only if this is the file system that held it.
import { type BigIntStats, lstatSync, opendirSync } from 'node:fs';
import { type Mount, readMounts } from '../../base/posix/mounts.js';
import { isWithin, parentOf, toBuffer } from '../hsm/bytes.js';
import type { KnownFile } from './item.js';
import { isAbsence } from './whereabouts.js';

/** File times come from a clock that lags by a tick. */
const CLOCK_SLACK_MS = 50;

export function statOf(path: Buffer): BigIntStats | undefined {
  try {
    return lstatSync(path, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/**
 * The folder at which a file system may be missing or replaced, for an absent `path` that existed at `since`.
 * Removing a name changes its folder, so one that has not changed since then is another folder.
 */
export function folderInDoubt(path: Buffer, since: number): Buffer | undefined {
  const { folder, stat } = nearestFolder(path);
  const isOlder = (time: bigint): boolean => Number(time) + CLOCK_SLACK_MS < since;
  // chown -R and the like change a bare mount point too, but not its modification time.
  return isOlder(stat.ctimeMs) || (isOlder(stat.mtimeMs) && isEmpty(folder, stat)) ? folder : undefined;
}

/** Whether a file that counts as deleted may be on a file system that is not where it was. */
export function mayBeOutOfSight({ path, since, mount, isWrittenOff }: KnownFile): boolean {
  const name = toBuffer(path);
  if (isWrittenOff || statOf(name) !== undefined) return false;
  if (folderInDoubt(name, since)) return true;
  const { folder, stat } = nearestFolder(name);
  const isNewer = ({ birthtimeMs }: BigIntStats): boolean => Number(birthtimeMs) > since + CLOCK_SLACK_MS;
  // An object does not say where its file was mounted. A mount point that was made anew is young and empty.
  if (mount === undefined) return isNewer(stat) && isEmpty(folder, stat);
  const top = statOf(toBuffer(mount));
  if (top === undefined || (mount !== '/' && isNewer(top))) return true;
  // A Btrfs subvolume has a device number of its own too, and hides nothing.
  const hidesIt = ({ point }: Mount): boolean => point.length > mount.length && isWithin(path, point);
  return top.dev !== stat.dev && readMounts().some(hidesIt);
}

function nearestFolder(path: Buffer): { folder: Buffer; stat: BigIntStats } {
  for (let folder = parentOf(path); ; folder = parentOf(folder)) {
    const stat = statOf(folder);
    if (stat) return { folder, stat };
  }
}

function isEmpty(folder: Buffer, stat: BigIntStats): boolean {
  if (!stat.isDirectory()) return false;
  const entries = opendirSync(folder, { bufferSize: 1 });
  try {
    return entries.readSync() === null;
  } finally {
    entries.closeSync();
  }
}
