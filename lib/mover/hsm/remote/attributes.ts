import { type BigIntStats, fchownSync, fstatSync } from 'node:fs';
import { errorCode } from '../../../base/errors.js';
import { descriptorPath } from '../../../base/posix/pin.js';
import { getXattr, listXattrs, removeXattr, setXattr } from '../../../base/posix/xattr.js';
import { percentEncode } from '../../../base/text/names.js';
import { toText } from '../bytes.js';
import type { TargetConfig } from '../config/types.js';
import { hashOf } from '../content/hash.js';
import { reasonOf } from '../outcome.js';
import { inodeOf, isOwnAttribute } from '../stub/record.js';
import { ACCESS_ACL, aclWithMode, modeWithoutAcl, POSIX_ACLS } from './acl.js';
import { describeFoldersAbove } from './folders-above.js';

/** All that is needed, besides the content, to make a file again. */
export interface Attributes {
  /** Percent-encoded. */
  path: string;
  mode: number;
  uid: number;
  gid: number;
  /** Nanoseconds, in decimal. */
  atime: string;
  mtime: string;
  /** Values in base64. ACLs are among them. */
  xattrs: Record<string, string>;
  /** Present if the file has an ACL that is not among `xattrs`: the bits of `mode` that are safe without it. */
  plainMode?: number;
  /** The file's inode number and birth time, as in a stub's record. Objects of the first release lack it. */
  inode?: string;
  /** When these were read from the file, in milliseconds. */
  seen?: number;
  /** How many names it had. */
  links?: number;
  /** The owner and mode of the folders above it: see `describeFoldersAbove`. */
  folders?: string;
}

type Warn = (message: string) => void;

const ACLS = [...POSIX_ACLS, 'system.nfs4_acl', 'system.gpfs_nfs4_acl'];

const isCarried = (name: string, saveAcls: boolean): boolean =>
  ACLS.includes(name) ? saveAcls : /^(user|trusted)\./.test(name) && !isOwnAttribute(name);

/** Without a descriptor, extended attributes are left out. `mode` is the real one, which a sealed stub hides. */
export function readAttributes(
  fd: number | undefined,
  stat: BigIntStats,
  path: Buffer,
  target: TargetConfig,
  warn: Warn,
  mode: number = Number(stat.mode) & 0o7777,
): Attributes {
  const link = descriptorPath(fd ?? -1);
  const names = fd === undefined || stat.isSymbolicLink() ? [] : listXattrs(link);
  const found = names.includes(ACCESS_ACL) ? getXattr(link, ACCESS_ACL) : undefined;
  const acl = found && aclWithMode(found, mode);
  const xattrs = names
    .filter((name) => isCarried(name, target.saveAcls))
    .sort()
    .map((name): [string, string] => {
      const value = name === ACCESS_ACL ? acl : getXattr(link, name);
      return [name, value?.toString('base64') ?? ''];
    });
  return {
    path: percentEncode(path, '/'),
    mode,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    atime: String(stat.atimeNs),
    mtime: String(stat.mtimeNs),
    xattrs: Object.fromEntries(withinLimit(xattrs, target, warn)),
    plainMode: acl && !target.saveAcls ? modeWithoutAcl(acl, mode) : undefined,
    inode: inodeOf(stat),
    seen: Date.now(),
    links: Number(stat.nlink),
    folders: describeFoldersAbove(path),
  };
}

/** Drops the largest extended attributes until the rest fit in MaxXAttrNativeMetadataSize. */
function withinLimit(xattrs: [string, string][], { xattrLimit, name }: TargetConfig, warn: Warn): [string, string][] {
  if (xattrLimit === 0) return xattrs;
  const sizeOf = ([key, value]: [string, string]): number => (ACLS.includes(key) ? 0 : key.length + value.length);
  let total = 0;
  return xattrs
    .toSorted((a, b) => sizeOf(a) - sizeOf(b))
    .filter((xattr) => {
      total += sizeOf(xattr);
      if (total <= xattrLimit) return true;
      warn(
        `its attribute ${toText(xattr[0])} is not stored on target ${name}, as MaxXAttrNativeMetadataSize is ${xattrLimit}.`,
      );
      return false;
    });
}

/** Tells when the target's record of a file is out of date. Being read, or found by another name, does not count. */
export function digestOf({ mode, uid, gid, mtime, xattrs, plainMode }: Attributes): string {
  const parts = [mode, uid, gid, mtime, xattrs, ...(plainMode === undefined ? [] : [plainMode])];
  return hashOf('sha256', JSON.stringify(parts)).slice(0, 24);
}

/** Gives whether the file now has this owner. Without root it may not. */
export function applyOwner(
  change: (uid: number, gid: number) => void,
  { uid, gid }: Pick<Attributes, 'uid' | 'gid'>,
  warn: Warn,
): boolean {
  try {
    change(uid, gid);
    return true;
  } catch (error) {
    if (errorCode(error) !== 'EPERM') throw error;
    warn(`only root can give it back its owner and group (${uid}:${gid}).`);
    return false;
  }
}

/**
 * Sets the owner, extended attributes and ACLs of a new file or folder that is open to its owner alone, and leaves it so.
 * Gives the mode that it should have: the recorded one, less whatever would now reach other people than it did.
 */
export function applyAttributes(
  fd: number,
  attributes: Pick<Attributes, 'mode' | 'uid' | 'gid' | 'xattrs' | 'plainMode'>,
  warn: Warn,
): number {
  let { mode } = attributes;
  if (!applyOwner((uid, gid) => fchownSync(fd, uid, gid), attributes, warn)) {
    mode &= fstatSync(fd).gid === attributes.gid ? 0o1777 : 0o1700;
  }
  // What a new file inherits from its folder, the old one need not have had.
  for (const name of listXattrs(fd)) if (POSIX_ACLS.includes(name)) removeXattr(fd, name);
  let { plainMode } = attributes;
  for (const [name, text] of Object.entries(attributes.xattrs)) {
    const value = Buffer.from(text, 'base64');
    const isSet = isCarried(name, true) && setAttribute(fd, name, value, warn);
    if (isSet || !ACLS.includes(name)) continue;
    if (name === ACCESS_ACL) plainMode = modeWithoutAcl(value, mode);
    else if (!POSIX_ACLS.includes(name)) plainMode = mode & 0o7700;
  }
  if (plainMode === undefined) return mode;
  const remedy = attributes.plainMode === undefined ? '' : ' Targets keep ACLs with ACLSave.';
  warn(`it comes back without its ACL, with mode ${(mode & plainMode).toString(8)}.${remedy}`);
  return mode & plainMode;
}

function setAttribute(fd: number, name: string, value: Buffer, warn: Warn): boolean {
  try {
    // An ACL brings its own mode, which would open the file before it is ready.
    setXattr(fd, name, name === ACCESS_ACL ? aclWithMode(value, fstatSync(fd).mode & 0o700) : value);
    return true;
  } catch (error) {
    warn(`its attribute ${toText(name)} could not be restored: ${reasonOf(error)}`);
    return false;
  }
}
