import { closeSync, constants, openSync, readlinkSync } from 'node:fs';
import { InputError } from '../errors.js';
import { nameToText } from '../text/names.js';

const O_PATH = 0o10000000;

export const descriptorPath = (fd: number): string => `/proc/self/fd/${fd}`;

export function currentPath(fd: number): Buffer {
  return readlinkSync(descriptorPath(fd), 'buffer');
}

/**
 * Gets a handle on the inode at an absolute path without opening it, so a FIFO or a stub is not disturbed.
 * A path that passes through a symlink is refused, and a symlink at its end is itself the result.
 */
export function pin(path: Buffer): number {
  const fd = openSync(path, O_PATH | constants.O_NOFOLLOW);
  try {
    const real = currentPath(fd);
    if (real.equals(path)) return fd;
    throw new InputError(`symlinks in a path are not followed. Use the real path, ${nameToText(real)}.`);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

export async function withPinned<T>(path: Buffer, use: (fd: number) => T | Promise<T>): Promise<T> {
  const fd = pin(path);
  try {
    return await use(fd);
  } finally {
    closeSync(fd);
  }
}

/** The path of `name` in a pinned directory, wherever that directory has been moved since. */
export function inside(directory: number, name: Buffer | string): Buffer {
  return Buffer.concat([Buffer.from(`${descriptorPath(directory)}/`), Buffer.from(name)]);
}
