import { InputError } from '../../base/errors.js';

// By the magic number that statfs gives. An unknown kind may be shared too, so it is refused.
const LOCAL = new Map([
  [0xef53, 'ext4'],
  [0x58465342, 'XFS'],
  [0x9123683e, 'Btrfs'],
  [0x01021994, 'tmpfs'],
]);

const GPFS = 0x47504653;
const SHARED = new Map([
  [GPFS, 'GPFS'],
  [0x6969, 'NFS'],
  [0x517b, 'SMB'],
  [0xff534d42, 'SMB'],
  [0xfe534d42, 'SMB'],
  [0x0bd00bd0, 'Lustre'],
  [0x00c36400, 'CephFS'],
  [0x19830326, 'BeeGFS'],
  [0x01161970, 'GFS2'],
  [0x7461636f, 'OCFS2'],
  [0x5346414f, 'AFS'],
  [0x01021997, '9P'],
  [0x65735546, 'FUSE'],
]);

/** Marks are known to one kernel, so they guard only a file system that no other machine reaches. */
export function requireLocal(path: string, magic: number): void {
  if (LOCAL.has(magic)) return;
  const shared = SHARED.get(magic);
  const remedy =
    magic === GPFS
      ? "Use Ngenea's transparent recall there, which ilm doctor checks."
      : `Watch a folder on a local file system (${[...LOCAL.values()].join(', ')}), or only premigrate there.`;
  const cause = shared
    ? `${shared}, a network file system: other nodes would bypass the watcher and read zeros`
    : `a file system (type 0x${magic.toString(16)}) that is not known to be local`;
  throw new InputError(`${path} is on ${cause}. ${remedy}`);
}
