// An object's metadata tells who could enter the folders above its file, as many folders have no note of their own.
import { lstatSync, type Stats } from 'node:fs';
import { getXattr } from '../../../base/posix/xattr.js';
import { type ByteString, parentOf, toByteString } from '../bytes.js';
import { ACCESS_ACL, modeWithoutAcl } from './acl.js';

export interface FolderAccess {
  mode: number;
  uid: number;
  gid: number;
  /** Present if the folder has an ACL: the bits of `mode` that are safe without it. */
  plainMode?: number;
}

/** Metadata is small, and the nearest folders are the likeliest to be lost. */
const MAX_FOLDERS = 16;
/** Files that are stored in one burst share their look-ups. */
const recent = new Map<ByteString, string>();

/** The parent first, each as `mode:uid:gid[:plainMode]`, with modes in octal and joined by slashes. */
export function describeFoldersAbove(path: Buffer): string {
  const key = toByteString(parentOf(path));
  const known = recent.get(key);
  if (known !== undefined) return known;
  const parts: string[] = [];
  for (const folder of foldersAbove(path).slice(0, MAX_FOLDERS)) {
    const access = liveFolderAccess(folder);
    if (access === undefined) break;
    const { mode, uid, gid, plainMode } = access;
    parts.push([mode.toString(8), uid, gid, ...(plainMode === undefined ? [] : [plainMode.toString(8)])].join(':'));
  }
  if (recent.size === 0) setImmediate(() => recent.clear());
  recent.set(key, parts.join('/'));
  return parts.join('/');
}

export function parseFoldersAbove(path: Buffer, text: unknown): [Buffer, FolderAccess][] {
  const parts = typeof text === 'string' ? text.split('/') : [];
  return foldersAbove(path).flatMap((folder, at): [Buffer, FolderAccess][] => {
    const [, mode, uid, gid, plain] = /^([0-7]{1,4}):(\d+):(\d+)(?::([0-7]{1,4}))?$/.exec(parts[at] ?? '') ?? [];
    if (mode === undefined) return [];
    const plainMode = plain === undefined ? undefined : Number.parseInt(plain, 8);
    return [[folder, { mode: Number.parseInt(mode, 8), uid: Number(uid), gid: Number(gid), plainMode }]];
  });
}

/** The parent first, and without the root. */
export function foldersAbove(path: Buffer): Buffer[] {
  const folders: Buffer[] = [];
  for (let folder = parentOf(path); folder.length > 1; folder = parentOf(folder)) folders.push(folder);
  return folders;
}

/** Undefined if no folder can be seen there. `born` is in milliseconds. */
export function liveFolderAccess(folder: Buffer): (FolderAccess & { born: number }) | undefined {
  return liveAccess(folder, (stat) => stat.isDirectory());
}

/** The same for a file of any kind that `isWanted`. */
export function liveAccess(
  path: Buffer,
  isWanted: (stat: Stats) => boolean = (stat): boolean => !stat.isSymbolicLink(),
): (FolderAccess & { born: number }) | undefined {
  try {
    const stat = lstatSync(path);
    if (!isWanted(stat)) return undefined;
    const mode = stat.mode & 0o7777;
    const acl = getXattr(path, ACCESS_ACL);
    return { mode, uid: stat.uid, gid: stat.gid, plainMode: acl && modeWithoutAcl(acl, mode), born: stat.birthtimeMs };
  } catch {
    return undefined;
  }
}
