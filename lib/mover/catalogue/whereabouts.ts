import { closeSync, constants, fstatSync, lstatSync, openSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { isHandle, pinHandle } from '../../base/posix/file-handle.js';
import { currentPath, descriptorPath } from '../../base/posix/pin.js';
import { toBuffer } from '../hsm/bytes.js';
import { inodeOf } from '../hsm/stub/record.js';
import type { KnownFile } from './item.js';
import type { LiveFile } from './reliance.js';

export const isAbsence = (error: unknown): boolean => ['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '');

/** The regular file at a path, if there is one. Throws if that cannot be told. */
export function fileAt(path: Buffer): LiveFile | undefined {
  try {
    const stat = lstatSync(path, { bigint: true, throwIfNoEntry: false });
    return stat?.isFile() ? { path, access: path, stat } : undefined;
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/**
 * Runs `use` on the inode of a known file, wherever it has been moved on its file system. The kernel may not know its
 * name. Gives undefined if it has been deleted, or cannot be asked for, as without root.
 */
export function withInode<T>(known: KnownFile, use: (file: LiveFile, isNamed: boolean) => T): T | undefined {
  const fd = tryPin(known);
  if (fd === undefined) return undefined;
  try {
    const stat = fstatSync(fd, { bigint: true });
    if (stat.nlink === 0n || inodeOf(stat) !== known.inode) return undefined;
    const path = currentPath(fd);
    const named = fileAt(path);
    const isNamed = named !== undefined && inodeOf(named.stat) === known.inode;
    return use({ path, access: descriptorPath(fd), stat }, isNamed);
  } finally {
    closeSync(fd);
  }
}

function tryPin({ mount, handle }: KnownFile): number | undefined {
  if (mount === undefined || handle === undefined || !isHandle(handle)) return undefined;
  let onMount: number | undefined;
  try {
    onMount = openSync(toBuffer(mount), constants.O_RDONLY | constants.O_DIRECTORY);
    return pinHandle(onMount, handle);
  } catch (error) {
    if (errorCode(error) === 'EIO') throw error;
    return undefined;
  } finally {
    if (onMount !== undefined) closeSync(onMount);
  }
}
