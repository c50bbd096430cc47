import { closeSync, constants, fstatSync, openSync, realpathSync, statSync } from 'node:fs';
import { errorCode, InputError } from '../../base/errors.js';
import { type Handle, identify, pinHandle } from '../../base/posix/file-handle.js';
import { currentPath } from '../../base/posix/pin.js';
import { nameToText } from '../../base/text/names.js';
import { isWithin, toByteString } from '../hsm/bytes.js';
import { magicOf } from '../hsm/file-systems.js';
import { requireLocal } from './file-systems.js';

/** A watched folder. Its files are known by their handles, so renames and hard links change nothing. */
export class Tree {
  readonly root: Buffer;
  readonly handle: Handle;
  readonly fd: number;
  private readonly mount: number;
  private readonly device: number;

  constructor(folder: Buffer) {
    this.root = realpathSync.native(folder, 'buffer');
    const name = nameToText(this.root);
    if (!statSync(this.root).isDirectory())
      throw new InputError(`${name} is not a directory. Name the folder that holds the stubs.`);
    requireLocal(name, magicOf(this.root));
    this.fd = openSync(this.root, constants.O_RDONLY | constants.O_DIRECTORY);
    ({ handle: this.handle, mount: this.mount } = identify(this.fd));
    this.device = fstatSync(this.fd).dev;
  }

  /** Undefined for a file on another mount, which this watcher leaves alone. */
  handleOf(fd: number): Handle | undefined {
    if (fstatSync(fd).dev !== this.device) return undefined;
    const { handle, mount } = identify(fd);
    return mount === this.mount ? handle : undefined;
  }

  /** Gives undefined, and does not call `use`, if the file has been deleted. */
  async withInode<T>(handle: Handle, use: (pinned: number) => T | Promise<T>): Promise<T | undefined> {
    const pinned = pinHandle(this.fd, handle);
    if (pinned === undefined) return undefined;
    try {
      return await use(pinned);
    } finally {
      closeSync(pinned);
    }
  }

  contains(fd: number): boolean {
    try {
      return isWithin(toByteString(currentPath(fd)), toByteString(currentPath(this.fd)));
    } catch (error) {
      // Too deep to have a path. Guarding too much does no harm.
      if (errorCode(error) === 'ENAMETOOLONG') return true;
      throw error;
    }
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** A file's path for a message, or its inode number if the kernel knows no path to it. */
export function describeFile(fd: number): string {
  try {
    const path = nameToText(currentPath(fd));
    if (path !== '/') return path;
  } catch {
    // Deeper than PATH_MAX.
  }
  return `inode ${fstatSync(fd, { bigint: true }).ino}`;
}
