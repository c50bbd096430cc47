import { type BigIntStats, fchownSync } from 'node:fs';
import { errorCode } from '../../../base/errors.js';
import { descriptorPath } from '../../../base/posix/pin.js';
import { getXattr, listXattrs, removeXattr, setXattr } from '../../../base/posix/xattr.js';
import { percentEncode } from '../../../base/text/names.js';
import { toText } from '../bytes.js';
import type { TargetConfig } from '../config/types.js';
import { hashOf } from '../content/hash.js';
import { reasonOf } from '../outcome.js';
import { isOwnAttribute } from '../stub/record.js';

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
}

type Warn = (message: string) => void;

const POSIX_ACLS = ['system.posix_acl_access', 'system.posix_acl_default'];
const ACLS = [...POSIX_ACLS, 'system.nfs4_acl', 'system.gpfs_nfs4_acl'];

const isCarried = (name: string, { saveAcls }: TargetConfig): boolean =>
  ACLS.includes(name) ? saveAcls : /^(user|trusted)\./.test(name) && !isOwnAttribute(name);

/** Without a descriptor, extended attributes are left out. */
export function readAttributes(
  fd: number | undefined,
  stat: BigIntStats,
  path: Buffer,
  target: TargetConfig,
  warn: Warn,
): Attributes {
  const link = descriptorPath(fd ?? -1);
  const names =
    fd === undefined || stat.isSymbolicLink() ? [] : listXattrs(link).filter((name) => isCarried(name, target));
  const xattrs = names.sort().map((name): [string, string] => [name, getXattr(link, name)?.toString('base64') ?? '']);
  return {
    path: percentEncode(path, '/'),
    mode: Number(stat.mode) & 0o7777,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    atime: String(stat.atimeNs),
    mtime: String(stat.mtimeNs),
    xattrs: Object.fromEntries(withinLimit(xattrs, target, warn)),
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
export function digestOf({ mode, uid, gid, mtime, xattrs }: Attributes): string {
  return hashOf('sha256', JSON.stringify([mode, uid, gid, mtime, xattrs])).slice(0, 24);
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

/** Sets the owner, extended attributes and ACLs of a new file or folder. Gives the mode that it should have. */
export function applyAttributes(fd: number, attributes: Attributes, target: TargetConfig, warn: Warn): number {
  const hasOwner = applyOwner((uid, gid) => fchownSync(fd, uid, gid), attributes, warn);
  // What a new file inherits from its folder, the old one need not have had.
  if (target.saveAcls) for (const name of listXattrs(fd)) if (POSIX_ACLS.includes(name)) removeXattr(fd, name);
  // ACLs go last, since they can take away the write permission that the others need.
  const names = Object.keys(attributes.xattrs).sort((a, b) => Number(ACLS.includes(a)) - Number(ACLS.includes(b)));
  for (const name of names.filter((candidate) => isCarried(candidate, target))) {
    try {
      setXattr(fd, name, Buffer.from(attributes.xattrs[name] ?? '', 'base64'));
    } catch (error) {
      warn(`its attribute ${toText(name)} could not be restored: ${reasonOf(error)}`);
    }
  }
  return hasOwner ? attributes.mode : attributes.mode & ~0o6000;
}
