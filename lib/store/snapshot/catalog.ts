import { readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, unlessMissing } from '../../base/errors.js';
import { readJson, readJsonIfPresent } from '../../base/files.js';
import type { Context } from '../../site/context.js';
import { DEVICE_NAME } from '../../site/device-name.js';
import { allDevices } from '../../site/devices.js';
import type { Leaf, Manifest } from './manifest.js';
import { leafFolder, leavesPath, manifestFolder, manifestPath } from './paths.js';

/** The days that have a snapshot, oldest first. */
export function snapshotDays(data: string, device: string): string[] {
  const names = DEVICE_NAME.test(device) ? unlessMissing(() => readdirSync(manifestFolder(data, device))) : [];
  return (names ?? []).flatMap((name) => /^(\d{4}-\d\d-\d\d)\.json$/.exec(name)?.[1] ?? []).sort();
}

export function devicesWithSnapshots(data: string): string[] {
  const names = unlessMissing(() => readdirSync(join(data, 'snapshots'))) ?? [];
  return names.filter((name) => snapshotDays(data, name).length > 0).sort();
}

export function findSnapshot(data: string, device: string, acq: string | undefined): Manifest | undefined {
  return acq === undefined ? undefined : readJsonIfPresent<Manifest>(manifestPath(data, { device, acq }));
}

/** Oldest first. */
export function listSnapshots(data: string, device: string): Manifest[] {
  return snapshotDays(data, device).flatMap((acq) => findSnapshot(data, device, acq) ?? []);
}

/** The snapshot of that day, or the newest. */
export function requireSnapshot(data: string, device: string, acq?: string): Manifest {
  const days = snapshotDays(data, device);
  const manifest = findSnapshot(
    data,
    device,
    days.findLast((day) => acq === undefined || day === acq),
  );
  if (manifest) return manifest;
  throw new InputError(
    `The device "${device}" has no snapshot${acq ? ` of ${acq}` : ''}. \`ilm snapshots\` lists those that exist.`,
  );
}

/** The device that `--device` means: a name, the directory that was scanned, or the only one there is. */
export function chooseDevice(context: Context, given?: string): string {
  const names = devicesWithSnapshots(context.data);
  if (names.length === 0) {
    throw new InputError(`There are no snapshots in ${context.data} yet. Make one with \`ilm run\` or \`ilm ingest\`.`);
  }
  if (given === undefined && names.length > 1)
    throw new InputError(`Choose a device with --device: ${names.join(', ')}.`);
  const exact = names.find((name) => given === undefined || name === given);
  if (exact) return exact;
  const path = unlessMissing(() => realpathSync(given ?? ''));
  const scanned = allDevices(context).find((device) => device.path === path && names.includes(device.name));
  if (scanned) return scanned.name;
  throw new InputError(`The device "${given}" has no snapshots. These have: ${names.join(', ')}.`);
}

export interface Neighbours {
  prior?: Manifest;
  /** The snapshot of the day itself. */
  current?: Manifest;
  successor?: Manifest;
}

export function findNeighbours(data: string, device: string, acq: string): Neighbours {
  const days = snapshotDays(data, device);
  return {
    prior: findSnapshot(
      data,
      device,
      days.findLast((day) => day < acq),
    ),
    current: findSnapshot(data, device, acq),
    successor: findSnapshot(
      data,
      device,
      days.find((day) => day > acq),
    ),
  };
}

/** In the byte order of their tlds, the null one first. */
export function readLeaves(data: string, manifest: Manifest): Leaf[] {
  return readJson<Leaf[]>(leavesPath(data, manifest));
}

export function leafFilePaths(data: string, manifest: Manifest, leaf: Leaf): string[] {
  const folder = leafFolder(data, manifest, leaf.tld);
  return leaf.files.map((file) => `${folder}/${file.name}`);
}
