import { lstatSync, statfsSync } from 'node:fs';
import { posix } from 'node:path';
import { errorCode } from '../../base/errors.js';
import { AT_FDCWD } from '../../base/posix/statx.js';
import { ENTRY_TYPES, entriesOf } from '../../base/walk/directory.js';
import { SNAPSHOT_FOLDERS } from '../../store/snapshot/coverage.js';
import { type ByteString, toBuffer, toByteString } from '../hsm/bytes.js';
import { walkAcrossMounts } from '../hsm/walk.js';

export interface Found {
  path: Buffer;
  isFile: boolean;
}

/** proc and sysfs, which a container's tree may have mounted. */
const KERNEL_FILE_SYSTEMS = [0x9fa0, 0x62656572];

/**
 * Yields a path and all below it. Other file systems are entered, as their stubs need copies too. Folders of file system
 * snapshots are not: their stubs cannot be told of a new copy.
 */
export function* everythingAt(root: Buffer, onError: (path: Buffer, error: unknown) => void): Generator<Found> {
  const stat = lstatSync(root, { throwIfNoEntry: false });
  if (stat) yield { path: root, isFile: stat.isFile() };
  if (!stat?.isDirectory()) return;

  const enters = (folder: ByteString): boolean =>
    !isSnapshotFolder(folder) && !KERNEL_FILE_SYSTEMS.includes(statfsSync(toBuffer(folder)).type);
  const unlessGone = (folder: Buffer, error: unknown): void => {
    if (errorCode(error) !== 'ENOENT') onError(folder, error);
  };
  for (const { path, type } of walkAcrossMounts([toByteString(root)], unlessGone, enters)) {
    const isFile = type === ENTRY_TYPES.FILE;
    if (isFile || !isSnapshotFolder(toByteString(path))) yield { path, isFile };
  }
}

const isSnapshotFolder = (path: ByteString): boolean => SNAPSHOT_FOLDERS.includes(posix.basename(path));

/** False for one that cannot be read. */
export function isEmptyFolder(folder: Buffer): boolean {
  try {
    const [first] = entriesOf(AT_FDCWD, toByteString(folder));
    return first === undefined;
  } catch {
    return false;
  }
}
