// Decides whether the folder that a person gives `run` is a snapshot, and of which device.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { InputError, unlessMissing } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { parseDeviceName } from '../../site/device-name.js';
import { allDevices, type Device, findDevice, recordDevice } from '../../site/devices.js';
import { isWithin, recordGrant } from '../../site/grants.js';
import { looksLikeSnapshotFolder } from '../../store/snapshot/view.js';
import { gpfsMountPoint } from '../gpfs/detect.js';
import { directoryAt, realIfPresent } from './directories.js';
import { snapshotFolderOf } from './exclusions.js';
import type { LifecycleInput } from './input.js';
import { dateInNames, folderShowing, ownNames, snapshotAround } from './view.js';

/** Undefined if `input.device` is no snapshot folder. `device` records the device, if it is new. */
export function impliedView(
  context: Context,
  input: LifecycleInput,
  name?: string,
): { folder: string; device(): Device } | undefined {
  const given = input.device;
  if ((name === undefined && findDevice(context, given)) || gpfsMountPoint(given) !== undefined) return undefined;
  const folder = directoryAt(given);
  const candidates = name === undefined ? allDevices(context) : [findDevice(context, name) ?? []].flat();
  if (candidates.some(({ path }) => realIfPresent(path) === folder)) return undefined;
  for (const device of candidates) {
    const live = realIfPresent(device.path);
    const shown = directoryShown(folder, snapshotFolderOf(context.site, { ...input, device: device.name }));
    const isNamed = name !== undefined;
    if (shown === live || (isNamed && isViewOf(folder, live, shown))) return { folder, device: () => device };
    if (isNamed) {
      throw new InputError(
        `The device "${name}" is ${device.path}, not ${shown ?? folder}. Choose another name. If the folder is a snapshot or a copy of that device, use \`ilm run ${name} --view ${given}\`.`,
      );
    }
  }
  const shown = directoryShown(folder, input.snapshotFolder ?? context.site.scan?.snapshot_folder);
  if (shown === undefined) return undefined;
  return { folder, device: () => recordDevice(context, shown, name && parseDeviceName(name)) };
}

function directoryShown(folder: string, renamed?: string): string | undefined {
  const view = snapshotAround(folder, renamed);
  return view && join(view.live, relative(view.folder, folder));
}

/** Where no name tells what a folder shows, a date does, unless the device has one too or the folder is a part of it. */
function isViewOf(folder: string, live: string, shown?: string): boolean {
  if (shown !== undefined) return isWithin(live, shown) || isWithin(shown, live);
  const names = ownNames(folder, live);
  const isPart = isWithin(folder, live) && !names.some((each) => /snap/i.test(each));
  return !isPart && dateInNames(names) !== undefined && dateInNames(ownNames(live, folder)) === undefined;
}

export function viewAt(given: string): string {
  if (unlessMissing(() => statSync(given))?.isDirectory()) return realpathSync(given);
  throw new InputError(`${given}: no such directory. A view is the folder in which a snapshot shows the device.`);
}

export function allowView({ data, site }: Context, input: LifecycleInput, given: string, live: string): string {
  const renamed = snapshotFolderOf(site, input);
  const folder = viewAt(folderShowing(given, live, renamed));
  if (isWithin(live, folder))
    throw new InputError(`${folder} holds the live files of "${input.device}", and is no snapshot of them.`);
  if (!snapshotAround(folder, renamed)) requireLikeness(folder, live, renamed);
  const day = dateInNames(ownNames(folder, live, renamed), site.timezone)?.day;
  if (day && !input.acq) recordGrant(data, ['replace', input.device, day]);
  recordGrant(data, ['view', input.device, folder]);
  return folder;
}

/** A slip of one level would store every file under a path that it never had. */
function requireLikeness(folder: string, live: string, renamed?: string): void {
  const name = basename(folder);
  if (name === renamed || looksLikeSnapshotFolder(name) || /\/\.zfs(?:\/snapshot)?$/.test(folder))
    throw new InputError(`${folder} holds snapshots, and is none itself. Give one of the folders in it.`);
  if (!isWithin(folder, live)) return;
  const names = readdirSync(folder, 'buffer');
  if (names.length === 0 || names.some((each) => existsSync(Buffer.concat([Buffer.from(`${live}/`), each])))) return;
  throw new InputError(
    `${folder} lies in ${live} and has no entry in common with it, so it is a part of the device and no view of it. If it is a snapshot, name the folder that holds snapshots with --snapshot-folder.`,
  );
}
