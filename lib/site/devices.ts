import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, unlessMissing } from '../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../base/files.js';
import type { Context } from './context.js';
import { DEVICE_NAME } from './device-name.js';

/** A directory tree that workers may act on: the site file lists it, or the CLI recorded it. */
export interface Device {
  name: string;
  path: string;
}

const recordPath = (data: string, name: string): string => join(data, 'devices', `${name}.json`);

export function findDevice({ data, site }: Context, name: string): Device | undefined {
  if (!DEVICE_NAME.test(name)) return undefined;
  const listed = Object.hasOwn(site.devices, name) ? site.devices[name] : undefined;
  return listed ? { name, path: listed.path } : readJsonIfPresent<Device>(recordPath(data, name));
}

export function requireDevice(context: Context, name: string): Device {
  const device = findDevice(context, name);
  if (device) return device;
  const remedy = context.configPath
    ? `Add it to ${context.configPath}`
    : 'Start the workers with a site file that lists it';
  throw new InputError(`The device "${name}" is not known. ${remedy}, or scan it once with \`ilm run\`.`);
}

export function allDevices(context: Context): Device[] {
  const recorded = unlessMissing(() => readdirSync(join(context.data, 'devices'))) ?? [];
  const names = new Set([...Object.keys(context.site.devices), ...recorded.map((file) => file.replace(/\.json$/, ''))]);
  return [...names].sort().flatMap((name) => findDevice(context, name) ?? []);
}

/** Records a directory, given by its real path, as a device. Without a name, `/usr/share` becomes `usr-share`. */
export function recordDevice(context: Context, path: string, name?: string): Device {
  const known = name === undefined ? allDevices(context).find((each) => each.path === path) : findDevice(context, name);
  if (known?.path === path) return known;
  if (known) throw new InputError(`The device "${name}" is ${known.path}, not ${path}. Choose another name.`);
  const device: Device = { name: name ?? unusedName(context, path), path };
  mkdirSync(join(context.data, 'devices'), { recursive: true });
  writeAtomically(recordPath(context.data, device.name), JSON.stringify(device));
  return device;
}

function unusedName(context: Context, path: string): string {
  const plain =
    path
      .replace(/[^\w.]+/g, '-')
      .slice(-80)
      .replace(/^[\W_]+|-$/g, '') || 'root';
  if (!findDevice(context, plain)) return plain;
  return `${plain}-${createHash('sha256').update(path).digest('hex').slice(0, 8)}`;
}
