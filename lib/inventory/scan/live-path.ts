import { descriptorPath } from '../../base/posix/pin.js';
import { AT_FDCWD, Stat } from '../../base/posix/statx.js';
import type { Branch } from '../../base/walk/branch.js';
import { cString } from '../../base/walk/directory.js';

const FILES_PER_CHECK = 256;
const MAX_PLAIN_BYTES = 3800;

/**
 * Paths for the system calls that take no descriptor. One through /proc is right whatever has been renamed, but is
 * slow. So a file that cannot be a stub gets its listed path, for as long as that leads to its directory.
 */
export class LivePaths {
  private directory?: Branch;
  private left: number = 0;
  private plain?: Buffer;
  private readonly stat: Stat = new Stat();

  of(directory: Branch, name: Buffer, stat: Stat): Buffer {
    if (directory !== this.directory || this.left-- === 0) this.check(directory);
    const mayBeStub = stat.kballoc * 1024 < stat.size || (stat.mode & 0o777) === 0;
    const prefix = (mayBeStub ? undefined : this.plain) ?? Buffer.from(`${descriptorPath(directory.fd)}/`);
    return Buffer.concat([prefix, name]);
  }

  private check(directory: Branch): void {
    const path = cString(`${directory.path}/`);
    const isThere =
      path.length < MAX_PLAIN_BYTES && this.stat.load(AT_FDCWD, path) && this.stat.inode === directory.inode;
    this.directory = directory;
    this.left = FILES_PER_CHECK;
    this.plain = isThere ? path.subarray(0, -1) : undefined;
  }
}
