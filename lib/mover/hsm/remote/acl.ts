// POSIX ACLs in the kernel's format: a version in 4 bytes, then 8 bytes an entry (tag, rights, id).
// A file that has one shows its mask, and not the owning group's rights, as the group bits of its mode.

export const ACCESS_ACL = 'system.posix_acl_access';
export const POSIX_ACLS = [ACCESS_ACL, 'system.posix_acl_default'];

const TAGS = { owner: 0x01, user: 0x02, owningGroup: 0x04, group: 0x08, mask: 0x10, other: 0x20 };

interface AclEntry {
  tag: number;
  rights: number;
  /** Of the rights, in the attribute's value. */
  offset: number;
}

function entriesOf(acl: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = 4; at + 8 <= acl.length; at += 8) {
    entries.push({ tag: acl.readUInt16LE(at), rights: acl.readUInt16LE(at + 2), offset: at + 2 });
  }
  return entries;
}

/** The ACL as a chmod to `mode` would leave it. Setting an ACL sets the mode too. */
export function aclWithMode(acl: Buffer, mode: number): Buffer {
  const entries = entriesOf(acl);
  const groupClass = entries.some(({ tag }) => tag === TAGS.mask) ? TAGS.mask : TAGS.owningGroup;
  const shifts = new Map([
    [TAGS.owner, 6],
    [groupClass, 3],
    [TAGS.other, 0],
  ]);
  const changed = Buffer.from(acl);
  for (const { tag, offset } of entries) {
    const shift = shifts.get(tag);
    if (shift !== undefined) changed.writeUInt16LE((mode >> shift) & 7, offset);
  }
  return changed;
}

/** The widest mode that, with no ACL, gives nobody more than `mode` does with this one. */
export function modeWithoutAcl(acl: Buffer, mode: number): number {
  const mask = (mode >> 3) & 7;
  let group = mask;
  let other = mode & 7;
  // Whoever an entry names falls to the owning group's rights or to everyone's.
  for (const { tag, rights } of entriesOf(aclWithMode(acl, mode))) {
    if (tag === TAGS.owningGroup || tag === TAGS.user) group &= rights;
    if (tag === TAGS.user || tag === TAGS.group) other &= rights & mask;
  }
  return (mode & 0o7700) | (group << 3) | other;
}
