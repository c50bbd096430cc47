import { formatCount } from '../../../base/text/units.js';
import type { ReportData } from '../model.js';

export interface Folder {
  parent?: Folder;
  name: string;
  files: number;
  bytes: number;
  cold: number;
  children: Folder[];
  /** It is no directory, but what is left of its parent besides the largest children. */
  isRest?: boolean;
}

const MAX_PARTS = 200;

export function topFolder({ tree }: ReportData): Folder | undefined {
  const folders: Folder[] = [];
  for (const [above, name, files, bytes, cold] of tree) {
    const folder: Folder = { parent: folders[above], name, files, bytes, cold, children: [] };
    folder.parent?.children.push(folder);
    folders.push(folder);
  }
  return folders[0];
}

export function ancestry(folder: Folder): Folder[] {
  return folder.parent ? [...ancestry(folder.parent), folder] : [folder];
}

export function pathOf(folder: Folder): string {
  const named = ancestry(folder).filter((each) => each === folder || !each.isRest);
  return named
    .map(({ name }) => name)
    .join('/')
    .replace('//', '/');
}

export function canOpen({ isRest, children }: Folder): boolean {
  return !isRest || children.length > 0;
}

/** The largest children, then one part for everything else, so that the parts add up to the folder. */
export function partsOf(folder: Folder, limit: number = MAX_PARTS): Folder[] {
  const [shown, children] = [folder.children.slice(0, limit), folder.children.slice(limit)];
  const left = (key: 'files' | 'bytes' | 'cold'): number =>
    Math.max(
      shown.reduce((rest, child) => rest - child[key], folder[key]),
      0,
    );
  const name =
    children.length > 0 ? `(${formatCount(children.length)} more)` : shown.length > 0 ? '(the rest)' : '(all of it)';
  const rest = {
    parent: folder,
    name,
    files: left('files'),
    bytes: left('bytes'),
    cold: left('cold'),
    children,
    isRest: true,
  };
  return rest.files > 0 ? [...shown, rest] : shown;
}
