// A snapshot folder that a person gives `run` in place of a device: what it stands for, and when it was taken.
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { InputError } from '../../base/errors.js';
import { dayOf, isDate } from '../../base/text/dates.js';
import type { Context } from '../../site/context.js';
import { hasGrant, isWithin } from '../../site/grants.js';
import { looksLikeSnapshotFolder, type NamedView, viewAround } from '../../store/snapshot/view.js';
import { snapshotFolderOf } from './exclusions.js';
import type { LifecycleInput } from './input.js';
import type { ScanView } from './run.js';

const DATE =
  /(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[-_.T@ ]?([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?)?(?!\d)/g;

/** `day` is the one in the folder's name, and otherwise today. */
export function openView(
  { data, site }: Context,
  input: LifecycleInput,
  folder: string,
  live: string,
): { view: ScanView; day: string; warnings: string[] } {
  if (!hasGrant(data, ['view', input.device, folder]))
    throw new InputError(`${folder} is not allowed as a view of "${input.device}". Use \`ilm run --view\`.`);
  checkViewAction(input);
  const now = new Date();
  const renamed = snapshotFolderOf(site, input);
  const dated = dateInNames(ownNames(folder, live, renamed), site.timezone);
  const day = dated?.day ?? input.acq ?? dayOf(now, site.timezone);
  const time = dated?.time ?? timeIn(site.timezone, day);
  const takenAt = (time < now ? time : now).toISOString();
  const undated = `The name of ${folder} holds no date, so it counts as today's. Give the day on which it was taken with --acq YYYY-MM-DD.`;
  const name = folder.includes('/.zfs/') ? undefined : snapshotAround(folder, renamed)?.name;
  return { view: { folder, live, name, takenAt }, day, warnings: dated || input.acq ? [] : [undated] };
}

export function checkViewAction({ action }: LifecycleInput): void {
  if (action === 'yes') throw new InputError('A policy cannot act on a snapshot. Give -I yes the device itself.');
}

export function pathWarnings(policy: string, { folder }: ScanView): string[] {
  if (!existsSync(policy) || !mayTestPaths(policy)) return [];
  return [`${policy} may test PATH_NAME, and its rules saw the paths in ${folder}, not the live ones.`];
}

/** What a policy includes cannot be seen here. A macro in the options counts as its text. */
export function mayTestPaths(policy: string, gpfsOptions: string[] = []): boolean {
  const rules = readFileSync(policy, 'latin1').replace(/\/\*.*?\*\//gs, '');
  return [rules, ...gpfsOptions].some((text) => /\bPATH_NAME\b|\bs?include\(/i.test(text));
}

/** The snapshot that a real path lies in, going by the names that file systems use. */
export function snapshotAround(path: string, renamed?: string): NamedView | undefined {
  const view = viewAround(path, (name) => name === renamed || looksLikeSnapshotFolder(name));
  // Snapper keeps each snapshot of Btrfs one level further down.
  const below = view && join(view.folder, 'snapshot');
  const isSnapper = below && /^\d+$/.test(view.name) && existsSync(below) && existsSync(join(view.folder, 'info.xml'));
  return isSnapper ? { ...view, folder: below } : view;
}

/** The part of `folder` that shows the directory `live`. */
export function folderShowing(folder: string, live: string, renamed?: string): string {
  const view = snapshotAround(folder, renamed);
  if (!view) return folder;
  const shown = join(view.live, relative(view.folder, folder));
  if (isWithin(live, shown)) return join(folder, relative(shown, live));
  if (!isWithin(shown, live)) return folder;
  throw new InputError(
    `${folder} shows only a part of ${live}, so the rest would count as deleted. Give the top of the snapshot, or another device.`,
  );
}

/** The names that say which snapshot of `live` a folder is, the nearest last. */
export function ownNames(folder: string, live: string, renamed?: string): string[] {
  const name = snapshotAround(folder, renamed)?.name;
  return name ? [name] : folder.split('/').filter((each) => !live.split('/').includes(each));
}

/** What a snapshot's names say of it. A time counts in `timeZone`, unless the name says that it is UTC. */
export function dateInNames(names: string[], timeZone?: string): { day: string; time: Date } | undefined {
  for (const name of names.toReversed()) {
    for (const [, year, , month, day, hour = '00', minute = '00', second = '00'] of name.matchAll(DATE)) {
      const date = `${year}-${month}-${day}`;
      if (!isDate(date)) continue;
      const time = timeIn(/GMT|UTC|\dZ/.test(name) ? undefined : timeZone, date, `${hour}:${minute}:${second}`);
      return { day: dayOf(time, timeZone), time };
    }
  }
  return undefined;
}

/** The instant at which the clocks of a zone show this. */
function timeIn(timeZone: string | undefined, date: string, clock: string = '00:00:00'): Date {
  const asUtc = Date.parse(`${date}T${clock}Z`);
  const format = new Intl.DateTimeFormat('sv-SE', {
    timeZone: timeZone ?? 'UTC',
    dateStyle: 'short',
    timeStyle: 'medium',
  });
  const offsetAt = (time: number): number => Date.parse(`${format.format(time).replace(' ', 'T')}Z`) - time;
  const first = asUtc - offsetAt(asUtc);
  const second = asUtc - offsetAt(first);
  // Where summer time skips that hour, the two disagree, and the later one lies on the right day.
  return new Date(second + offsetAt(second) === asUtc ? second : Math.max(first, second));
}
