import { lstatSync, statfsSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { AT_FDCWD } from '../../base/posix/statx.js';
import { ENTRY_TYPES, entriesOf } from '../../base/walk/directory.js';
import { SNAPSHOT_FOLDERS } from '../../store/snapshot/coverage.js';
import { type ByteString, toBuffer, toByteString } from '../hsm/bytes.js';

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
  const pending: ByteString[] = [];
  const visit = (path: Buffer): Found[] => {
    const stat = lstatSync(path, { throwIfNoEntry: false });
    if (stat?.isDirectory() && !KERNEL_FILE_SYSTEMS.includes(statfsSync(path).type)) pending.push(toByteString(path));
    return stat ? [{ path, isFile: stat.isFile() }] : [];
  };
  yield* visit(root);
  for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
    try {
      for (const { name, type } of entriesOf(AT_FDCWD, folder)) {
        const path = toBuffer(`${folder.replace(/\/$/, '')}/${toByteString(name)}`);
        if (type === ENTRY_TYPES.FILE) yield { path, isFile: true };
        else if (!SNAPSHOT_FOLDERS.includes(toByteString(name))) yield* visit(path);
      }
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') onError(toBuffer(folder), error);
    }
  }
}

/** False for one that cannot be read. */
export function isEmptyFolder(folder: Buffer): boolean {
  try {
    const [first] = entriesOf(AT_FDCWD, toByteString(folder));
    return first === undefined;
  } catch {
    return false;
  }
}
