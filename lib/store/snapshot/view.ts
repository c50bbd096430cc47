// A file system's snapshot shows a live directory in a folder of its own. Paths are stored as the live ones.
import { printable } from '../../base/text/names.js';
import { someOf } from './scan-report.js';

export interface View {
  /** Where the snapshot shows the directory, such as `/fs/.snapshots/mon/ana`. */
  folder: string;
  /** The directory itself, such as `/fs/ana`. */
  live: string;
}

/** A snapshot that a path lies in. */
export interface NamedView extends View {
  name: string;
}

/** The live path that `path` stands for. One outside the view stands for itself. */
export function livePath({ folder, live }: View, path: string): string {
  if (path === folder || path === `${folder}/`) return live;
  return path.startsWith(`${folder}/`) ? live.replace(/\/$/, '') + path.slice(folder.length) : path;
}

/** The first snapshot on the way to `path`. Names down to `under`, a directory that is known to be live, are passed over. */
export function viewAround(
  path: string,
  holdsSnapshots: (name: string) => boolean,
  under: string = '/',
): NamedView | undefined {
  const names = path.split('/');
  const top = under.replace(/\/$/, '');
  const first = `${path}/`.startsWith(`${top}/`) ? top.split('/').length : 1;
  for (let at = first; at < names.length; at++) {
    const isZfs = names[at] === '.zfs';
    if (isZfs ? names[at + 1] !== 'snapshot' : !holdsSnapshots(names[at] as string)) continue;
    const end = at + (isZfs ? 3 : 2);
    const name = names[end - 1];
    if (!name) return undefined;
    return { name, folder: names.slice(0, end).join('/'), live: names.slice(0, at).join('/') || '/' };
  }
  return undefined;
}

export function describeViews(views: View[] = []): string[] {
  const [first] = views;
  if (!first) return [];
  const place = views.length > 1 ? 'their live paths' : `their paths in ${printable(first.live)}`;
  return [`The files are those of ${someOf(views.map(({ folder }) => folder))}, and are stored under ${place}.`];
}

/** Beside the usual names, this takes CephFS's `.snap` and most that a site would choose. */
export const looksLikeSnapshotFolder = (name: string): boolean =>
  /^[.@#~](?:\w+[-_.])?snap(?:shot|dir)?s?$/i.test(name);
