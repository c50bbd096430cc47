import { readFileSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { describeMissing, findGpfsProgram } from '../../site/gpfs/commands.js';
import { isWithin } from '../../site/grants.js';
import type { GpfsSettings } from '../../site/sections/gpfs.js';

export interface Mount {
  source: string;
  path: string;
  type: string;
}

export function readMounts(table: string = readFileSync('/proc/self/mounts', 'utf8')): Mount[] {
  const decode = (field: string): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  return table.split('\n').flatMap((line) => {
    const [source, path, type] = line.split(' ').map(decode);
    return source && path && type ? { source, path, type } : [];
  });
}

/** Where the GPFS device of that name is mounted. */
export function gpfsMountPoint(device: string, mounts: Mount[] = readMounts()): string | undefined {
  const bare = (name: string): string => name.replace(/^\/dev\//, '');
  return mounts.find(({ source, type }) => type === 'gpfs' && bare(source) === bare(device))?.path;
}

/** GPFS is mounted only while its daemon runs, so this also shows that it answers. */
export function isOnGpfs(path: string, mounts: Mount[] = readMounts()): boolean {
  const above = mounts.filter((mount) => isWithin(path, mount.path));
  return above.sort((a, b) => a.path.length - b.path.length).at(-1)?.type === 'gpfs';
}

export function findMmapplypolicy(settings: GpfsSettings): string | undefined {
  return findGpfsProgram(settings, 'mmapplypolicy');
}

/** The mmapplypolicy to use for a directory, or undefined for the built-in engine. Only root can run it. */
export function chooseMmapplypolicy(settings: GpfsSettings, path: string): string | undefined {
  if (settings.enabled === false) return undefined;
  const program = findMmapplypolicy(settings);
  if (!settings.enabled) return program && process.geteuid?.() === 0 && isOnGpfs(path) ? program : undefined;
  if (program) return program;
  throw new InputError(`${describeMissing(settings, 'mmapplypolicy')}, or remove gpfs.enabled.`);
}
