// Where a run's quotas come from: the files that its input names, else those of the site file, else GPFS itself.
import { statSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { readTextWithStrayBytes } from '../../base/text/text-file.js';
import type { Context } from '../../site/context.js';
import { callGpfs, findGpfsProgram } from '../../site/gpfs/commands.js';
import { gpfsDeviceOf } from '../../site/gpfs/file-system.js';
import { hasGrant } from '../../site/grants.js';
import type { Site } from '../../site/schema.js';
import type { Run } from '../run/run.js';
import type { Output } from './tables.js';

const MAX_FILE_BYTES = 128 * 2 ** 20;
/** `mmrepquota` looks up the name of every user and group. */
const TIMEOUT_MS = 900_000;
const MAX_VIEW_AGE_MS = 2 * 86_400_000;

export interface SavedOutput extends Output {
  savedAt: Date;
}

export function readSaved(path: string): SavedOutput {
  const stats = statSync(path);
  // A worker cannot read the pipe of the command that started the run, and would wait for ever on a named one.
  if (!stats.isFile()) throw new InputError(`${path} is not a regular file. Save the output in one.`);
  if (stats.size === 0) throw new InputError(`${path} is empty.`);
  return { name: path, text: readTextWithStrayBytes(path, Math.min(stats.size, MAX_FILE_BYTES)), savedAt: stats.mtime };
}

export function readRequested({ data, site }: Context, device: string, path: string): SavedOutput {
  const { quota_file, fileset_file } = site.devices[device] ?? {};
  if (path === quota_file || path === fileset_file || hasGrant(data, ['quotas', device, path])) return readSaved(path);
  throw new InputError(
    `${path} is not allowed for the device "${device}". Use --quotas or --filesets, or name it in the site file.`,
  );
}

/** The file system to ask, if the run scans GPFS. */
export function liveFileSystem(site: Site, { device, scan }: Run): string | undefined {
  if (!scan) return undefined;
  if (site.devices[device]?.read_quotas) return gpfsDeviceOf(site, { name: device, path: scan.path }) ?? device;
  if ((scan.gpfs ?? site.gpfs?.enabled) === false) return undefined;
  // The flag vouches for GPFS as the key does.
  return gpfsDeviceOf(site, { name: device, path: scan.path }) ?? (scan.gpfs ? device : undefined);
}

/** Why a scan of GPFS does not ask it, where that is no fault. */
export function reasonNotToAsk({ devices, gpfs }: Site, { device, startedAt, scan }: Run): string | undefined {
  if (scan?.view && Date.parse(startedAt) - Date.parse(scan.view.takenAt) > MAX_VIEW_AGE_MS)
    return 'GPFS knows only those of today';
  if (devices[device]?.read_quotas) return undefined;
  if (!findGpfsProgram(gpfs, 'mmrepquota')) return 'mmrepquota was not found';
  const mayRun = scan?.gpfs || gpfs?.enabled || gpfs?.sudo || process.geteuid?.() === 0;
  return mayRun ? undefined : 'only root can run mmrepquota';
}

export async function askFor(site: Site, command: string, args: string[], signal?: AbortSignal): Promise<Output> {
  const { stdout, stderr, failure } = await callGpfs(site.gpfs, command, args, { timeoutMs: TIMEOUT_MS, signal });
  const name = `\`${[command, ...args].join(' ')}\``;
  if (failure) throw new InputError(failure);
  // These commands can fail with status 0.
  if (!stdout.includes('::HEADER:') || /\bfailed\b/i.test(stderr))
    throw new InputError(`${name} failed: ${(stderr.trim() || stdout.trim() || 'it printed nothing').slice(0, 300)}`);
  return { name, text: `${stdout}\n` };
}
