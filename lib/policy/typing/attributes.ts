import type { Attribute } from '../../store/snapshot/columns.js';
import type { ValueType } from './expr.js';

/** The attributes that a listing can hold, with their columns. Those without one are worked out from the path. */
export const FILE_ATTRIBUTES = {
  PATH_NAME: { type: 'string', column: undefined },
  NAME: { type: 'string', column: undefined },
  DIRECTORY_HASH: { type: 'integer', column: undefined },
  ACCESS_TIME: { type: 'timestamp', column: 'access' },
  MODIFICATION_TIME: { type: 'timestamp', column: 'modify' },
  CHANGE_TIME: { type: 'timestamp', column: 'change' },
  CREATION_TIME: { type: 'timestamp', column: 'create' },
  FILE_SIZE: { type: 'integer', column: 'size' },
  KB_ALLOCATED: { type: 'integer', column: 'kballoc' },
  USER_ID: { type: 'integer', column: 'uid' },
  GROUP_ID: { type: 'integer', column: 'gid' },
  NLINK: { type: 'integer', column: 'nlink' },
  INODE: { type: 'integer', column: 'inode' },
  GENERATION: { type: 'integer', column: 'generation' },
  MODE: { type: 'string', column: 'mode' },
  FILESET_NAME: { type: 'string', column: 'fileset' },
  POOL_NAME: { type: 'string', column: 'pool' },
  MISC_ATTRIBUTES: { type: 'string', column: 'misc' },
  FILE_HEAT: { type: 'float', column: 'heat' },
} as const satisfies Record<string, { type: ValueType; column: Attribute | undefined }>;

export type AttributeName = keyof typeof FILE_ATTRIBUTES;

export function isFileAttribute(name: string): name is AttributeName {
  return Object.hasOwn(FILE_ATTRIBUTES, name);
}

/** The attributes that no listing of ours holds. IBM compares the clone flags with numbers, and describes them as conditions. */
export const PROBED_ATTRIBUTES: Readonly<Record<string, ValueType>> = {
  BLOCKSIZE: 'integer',
  DEVICE_ID: 'integer',
  RDEVICE_ID: 'integer',
  EXPIRATION_TIME: 'timestamp',
  FS_ID: 'integer',
  MODIFICATION_SNAPID: 'integer',
  SNAP_NAME: 'string',
  CLONE_DEPTH: 'integer',
  CLONE_IS_PARENT: 'any',
  CLONE_PARENT_FILESETID: 'integer',
  CLONE_PARENT_FILESET_ID: 'integer',
  CLONE_PARENT_INODE: 'integer',
  CLONE_PARENT_IS_SNAP: 'any',
  CLONE_PARENT_SNAP_ID: 'integer',
};

/** The probes that `apply-policy` answers from a live file. The others need GPFS itself. */
export const LIVE_PROBES: ReadonlySet<string> = new Set(
  'BLOCKSIZE DEVICE_ID RDEVICE_ID XATTR XATTR_INTEGER XATTR_FLOAT GETXATTRS'.split(' '),
);

/** What GPFS knows of a file at the moment when it is created. */
export const PLACEMENT_ATTRIBUTES: readonly string[] = ['NAME', 'USER_ID', 'GROUP_ID', 'FILESET_NAME'];

/** Ngenea sets this on the files that it has migrated or premigrated. */
export const NGENEA_UUID = 'dmapi.APXguuid';
