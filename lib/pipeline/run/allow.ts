// The other half of open.ts: the owner of the data directory records what a workflow is about to be asked for.
import { realpathSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { InputError } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { parseDeviceName } from '../../site/device-name.js';
import { allDevices, type Device, findDevice, recordDevice } from '../../site/devices.js';
import { recordGrant } from '../../site/grants.js';
import { resolvePolicy } from '../../site/policies.js';
import { gpfsMountPoint } from '../gpfs/detect.js';
import { allowQuotaFiles } from '../quotas/request.js';
import { allowView, impliedView, viewAt } from './allow-view.js';
import { directoryAt, realIfPresent } from './directories.js';
import { checkExclusions } from './exclusions.js';
import type { IngestInput, LifecycleInput } from './input.js';
import { listingDate } from './listing-date.js';
import { checkViewAction } from './view.js';

export function allowIngest(context: Context, input: IngestInput): IngestInput {
  const { data } = context;
  const device = parseDeviceName(input.device);
  const listing = realpathSync(input.listing);
  const policy = input.policy && realpathSync(input.policy);
  const acq = input.acq ?? listingDate(resolve(input.listing));
  for (const path of policy ? [listing, policy] : [listing]) recordGrant(data, ['ingest', device, path]);
  recordGrant(data, ['replace', device, acq]);
  allowQuotaFiles(context, device, input);
  return { ...input, listing, policy, acq };
}

/**
 * `input.device` may also be a directory or a GPFS device, which is then recorded, under `name` if that is given. A
 * snapshot folder there stands for the directory that it shows.
 */
export function allowLifecycle(context: Context, input: LifecycleInput, name?: string): LifecycleInput {
  const policy = input.policy && resolvePolicy(input.policy);
  const outdir = input.outdir && resolve(input.outdir);
  if (input.action === 'yes' && !policy)
    throw new InputError('-I yes needs the policy that is to act. Name it with --policy.');
  checkExclusions(input);
  const implied = input.view === undefined ? impliedView(context, input, name) : undefined;
  const given = implied?.folder ?? (input.view && viewAt(input.view));
  if (given) checkViewAction(input);
  const { name: device, path } = implied?.device() ?? allowDevice(context, input.device, name);
  const view = given && allowView(context, { ...input, device }, given, realIfPresent(path));
  if (input.acq) recordGrant(context.data, ['replace', device, input.acq]);
  if (policy) recordGrant(context.data, [input.action === 'yes' ? 'act' : 'policy', device, policy]);
  if (outdir) recordGrant(context.data, ['outdir', device, outdir]);
  allowQuotaFiles(context, device, input);
  return { ...input, device, policy, outdir, view };
}

/** The device that a name from the site file, a GPFS device or a directory stands for. */
export function allowDevice(context: Context, given: string, name?: string): Device {
  const known = name === undefined ? findDevice(context, given) : undefined;
  if (known) return known;
  const mountPoint = gpfsMountPoint(given);
  if (mountPoint === undefined) return recordDevice(context, directoryAt(given), name && parseDeviceName(name));
  const listed = name === undefined ? allDevices(context).find(({ path }) => path === mountPoint) : undefined;
  return listed ?? recordDevice(context, mountPoint, parseDeviceName(name ?? basename(given)));
}
