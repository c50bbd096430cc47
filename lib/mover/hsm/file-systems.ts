import { statfsSync } from 'node:fs';

// By the magic number that statfs gives. An unknown kind may be shared too, so it does not count as local.
const LOCAL = new Map([
  [0xef53, 'ext4'],
  [0x58465342, 'XFS'],
  [0x9123683e, 'Btrfs'],
  [0x01021994, 'tmpfs'],
  [0x2fc12fc1, 'ZFS'],
  [0xf2f52010, 'F2FS'],
  [0xca451a4e, 'bcachefs'],
  [0x794c7630, 'overlayfs'],
]);

const SHARED = new Map([
  [0x47504653, 'GPFS'],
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

export interface FileSystem {
  name?: string;
  isLocal: boolean;
  /** Completes "it is on". */
  description: string;
}

export const magicOf = (path: Buffer | string): number =>
  Number(BigInt.asUintN(32, BigInt(statfsSync(path, { bigint: true }).type)));

export function fileSystemOf(magic: number): FileSystem {
  const local = LOCAL.get(magic);
  if (local) return { name: local, isLocal: true, description: local };
  const name = SHARED.get(magic);
  const description = name
    ? `${name}, a network file system`
    : `a file system (type 0x${magic.toString(16)}) that is not known to be local`;
  return { name, isLocal: false, description };
}
