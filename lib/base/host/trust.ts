import { lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';

const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;
const MAX_LINKS = 40;

/**
 * The first of `path` and its ancestors that someone besides root and this user could change or replace, if any.
 * With none, the path means the same file when it is used later, so a check of it cannot be raced.
 */
export function untrustedPart(path: string): string | undefined {
  const real = realpathSync(path);
  return untrustedAncestor(path) ?? (isOurs(real, false) ? undefined : real);
}

/** As `untrustedPart`, for every folder on the way to `path`, through any symlinks. `path` itself need not exist. */
export function untrustedAncestor(path: string): string | undefined {
  const names = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/').filter(Boolean);
  for (let [folder, links] = ['/', 0]; names.length > 0; ) {
    const child = join(folder, names.shift() ?? '');
    const stats = lstatSync(child, { throwIfNoEntry: false });
    // In a sticky folder, only a child's owner can replace it.
    if (!isOurs(folder, stats !== undefined && hasOurOwner(stats.uid)) || links > MAX_LINKS) return folder;
    if (!stats) break;
    if (stats.isSymbolicLink()) {
      const target = readlinkSync(child);
      names.unshift(...target.split('/').filter(Boolean));
      [folder, links] = [isAbsolute(target) ? '/' : folder, links + 1];
    } else folder = child;
  }
  return undefined;
}

function hasOurOwner(uid: number): boolean {
  return uid === 0 || uid === process.geteuid?.();
}

function isOurs(path: string, isStickyEnough: boolean): boolean {
  const { uid, mode } = lstatSync(path);
  return hasOurOwner(uid) && (!(mode & WRITABLE_BY_OTHERS) || (isStickyEnough && (mode & STICKY) !== 0));
}
