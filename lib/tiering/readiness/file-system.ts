// What a file system lacks of the things that the built-in mover needs. Finding out changes no file or folder.
import { accessSync, closeSync, constants, openSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { punchHole, takeLease } from '../../base/posix/file-control.js';
import { canHoldXattr, setXattr } from '../../base/posix/xattr.js';
import { isRoot, recordName } from '../../mover/hsm/stub/record.js';

export type Lack = 'write access' | 'extended attributes' | 'privilege' | 'leases' | 'holes';

const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;

/** The gravest lack, as far as it can be told from this folder. Premigration does without leases and holes. */
export async function lackOf(folder: Buffer): Promise<Lack | undefined> {
  if (isReadOnly(folder)) return 'write access';
  if (!canHoldXattr(folder, recordName())) return 'extended attributes';
  const fd = openNameless(folder);
  if (fd === undefined) return undefined;
  try {
    setXattr(fd, recordName(), Buffer.alloc(1));
    if (takeLease(fd) === 'unsupported') return 'leases';
    await punchHole(fd, 0, 4096);
    return undefined;
  } catch (error) {
    const isPunch = (error as NodeJS.ErrnoException).syscall === 'fallocate';
    if (errorCode(error) === 'ENOTSUP') return isPunch ? 'holes' : 'extended attributes';
    return errorCode(error) === 'EPERM' && !isPunch && isRoot() ? 'privilege' : undefined;
  } finally {
    closeSync(fd);
  }
}

function isReadOnly(folder: Buffer): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return false;
  } catch (error) {
    return errorCode(error) === 'EROFS';
  }
}

/** Not every file system can make a file without a name, and a full one cannot either. */
function openNameless(folder: Buffer): number | undefined {
  try {
    return openSync(folder, O_TMPFILE | constants.O_RDWR, 0o600);
  } catch {
    return undefined;
  }
}
