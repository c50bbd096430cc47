// What `run-submit-pol-job` may do. It runs as root for people who are not admins, so nothing that they control is trusted.
import { existsSync, mkdirSync, realpathSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { InputError } from '../../base/errors.js';
import { pathFolders } from '../../base/host/programs.js';
import { untrustedAncestor, untrustedPart } from '../../base/host/trust.js';
import type { Context, ContextOptions } from '../../site/context.js';
import type { Device } from '../../site/devices.js';
import { isWithin } from '../../site/grants.js';
import { gpfsMountPoint } from '../gpfs/detect.js';

export const SYSTEM_SITE_FILE = '/etc/gpfs-ilm/site.toml';
const SAFE_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];

export interface Caller {
  isSudo: boolean;
  uid?: number;
  gid?: number;
}

export function callerOf(env: NodeJS.ProcessEnv): Caller {
  const idOf = (text: string = ''): number | undefined => (/^\d{1,10}$/.test(text) ? Number(text) : undefined);
  return {
    isSudo: Object.keys(env).some((name) => name.startsWith('SUDO_')),
    uid: idOf(env.SUDO_UID),
    gid: idOf(env.SUDO_GID),
  };
}

/** Gives undefined for every kind of failure, so that a refusal tells nothing about what root can see. */
function realOf(path: string): string | undefined {
  try {
    return realpathSync(path);
  } catch {
    return undefined;
  }
}

function trustedReal(path: string | undefined): string | undefined {
  const real = path ? realOf(path) : undefined;
  return real && untrustedPart(real) === undefined ? real : undefined;
}

/** The system's site file. Only where there is none, and not through sudo, may another be named. */
export function trustedSiteFile(caller: Caller, given: ContextOptions, systemFile: string = SYSTEM_SITE_FILE): string {
  const isFixed = caller.isSudo || existsSync(systemFile);
  if (given.data !== undefined || (isFixed && given.config !== undefined)) {
    throw new InputError(
      `run-submit-pol-job takes its settings from ${systemFile} only. Leave out --data and --config.`,
    );
  }
  const path = (isFixed ? undefined : (given.config ?? process.env.ILM_CONFIG)) || systemFile;
  const real = realOf(path);
  if (!real)
    throw new InputError(
      `${path} does not exist, so nothing is allowed. An admin lists the devices and output folders there.`,
    );
  const part = untrustedPart(path);
  if (part)
    throw new InputError(
      `${path} is not trusted, as other users can change ${part}. An admin must give it to root alone.`,
    );
  return real;
}

/** Drops every variable, since this process hands its environment to a job that runs as root. */
export function resetEnvironment({ isSudo }: Caller): void {
  const folders = isSudo ? [] : pathFolders().flatMap((folder) => trustedReal(folder) ?? []);
  const slurmConf = isSudo ? undefined : trustedReal(process.env.SLURM_CONF);
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, { PATH: [...folders, ...SAFE_PATH].join(':') }, slurmConf && { SLURM_CONF: slurmConf });
  // The output folder's own mode decides who reads the listing.
  process.umask(0o022);
}

/** An allowed device, or a directory in one that its users cannot swap for a symlink before the job starts. */
export function allowedDevice({ site }: Context, given: string): Device {
  const names = site.sudo?.devices ?? Object.keys(site.devices);
  const allowed = names.flatMap((name) => {
    const listed = site.devices[name]?.path;
    // Whoever could replace a listed path with a symlink could allow anything.
    const path = listed && !untrustedAncestor(listed) && realOf(listed);
    return path ? { name, path } : [];
  });
  const path = allowed.find(({ name }) => name === given)?.path ?? realOf(gpfsMountPoint(given) ?? given);
  const holders = allowed.filter((device) => path && isWithin(path, device.path));
  const device = holders.find(({ name }) => name === given) ?? holders.sort((a, b) => b.path.length - a.path.length)[0];
  if (!path || !device || !statSync(path).isDirectory() || untrustedAncestor(path)) {
    throw new InputError(
      `${given} is not an allowed device. Give one of these, or a directory in it whose parents only root can change: ${names.join(', ') || 'none is listed'}.`,
    );
  }
  const below = relative(device.path, path).replace(/[^\w.]+/g, '-');
  return { name: below ? `${device.name}-${below}`.slice(0, 100) : device.name, path };
}

/** An allowed folder or one below it, which is created if need be. Nobody but root can change the path that it gives. */
export function allowedOutdir({ data, site }: Context, given?: string): string {
  const listed = [site.outdir ?? [], site.sudo?.outdirs ?? []].flat();
  const wanted = resolve(given ?? listed[0] ?? data);
  const target = resolveExisting(wanted);
  const folder = listed.find((each) => admits(resolveExisting(each).path, target.path, data));
  if (listed.length > 0 ? folder === undefined : target.path !== data) {
    throw new InputError(`${wanted} is not an allowed output folder. Give one in ${listed.join(' or ') || data}.`);
  }
  const part = untrustedAncestor(folder ?? data) ?? untrustedPart(target.existing);
  if (part)
    throw new InputError(
      `Root does not write to ${wanted}, as other users can change ${part}. Choose a folder that only root can write.`,
    );
  mkdirSync(target.path, { recursive: true });
  return target.path;
}

/** The data directory's own subfolders tell workers what to do, so allowing a folder above them does not allow them. */
function admits(folder: string, path: string, data: string): boolean {
  return isWithin(path, folder) && !(isWithin(data, folder) && isWithin(dirname(path), data));
}

/** Follows symlinks in the part of `path` that exists. */
function resolveExisting(path: string): { path: string; existing: string } {
  const real = realOf(path);
  if (real) return { path: real, existing: real };
  const parent = resolveExisting(dirname(path));
  return { ...parent, path: join(parent.path, basename(path)) };
}

/**
 * Slurm would open a log in the caller's directory as root, and follow a symlink planted there. So the log lies in the
 * output folder, and this makes a link to it, with the caller's own rights.
 */
export function linkLog(log: string, folder: string, { uid, gid }: Caller): string {
  const link = join(folder, basename(log));
  const becomesCaller = uid !== undefined && gid !== undefined && process.geteuid?.() === 0;
  try {
    if (becomesCaller) becomeUser(uid, gid);
    symlinkSync(log, link);
    return link;
  } catch {
    return log;
  } finally {
    if (becomesCaller) process.seteuid?.(0);
  }
}

function becomeUser(uid: number, gid: number): void {
  // Node's types lack initgroups.
  (process as unknown as { initgroups(user: number, group: number): void }).initgroups(uid, gid);
  process.setegid?.(gid);
  process.seteuid?.(uid);
}
