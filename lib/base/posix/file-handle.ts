import { constants } from 'node:os';
import { bind, errno, systemError } from './libc.js';

/** A `struct file_handle` in hexadecimal. It names an inode wherever it is moved, and outlasts a reboot. */
export type Handle = string;

const nameToHandle = bind<(fd: number, path: string, handle: Buffer, mount: Int32Array, flags: number) => number>(
  'int name_to_handle_at(int, const char *, void *, void *, int)',
);
const openByHandle = bind<(mount: number, handle: Buffer, flags: number) => number>(
  'int open_by_handle_at(int, const void *, int)',
);

const AT_EMPTY_PATH = 0x1000;
const O_PATH_CLOEXEC = 0o12000000;
const [HEADER_BYTES, MAX_BYTES] = [8, 128];
const scratch: Buffer = Buffer.alloc(HEADER_BYTES + MAX_BYTES);

/** The handle of an open or pinned file, and the id of the mount that it was reached through. */
export function identify(fd: number): { handle: Handle; mount: number } {
  const mount = new Int32Array(1);
  scratch.writeUInt32LE(MAX_BYTES);
  if (nameToHandle(fd, '', scratch, mount, AT_EMPTY_PATH) !== 0) throw systemError('name_to_handle_at', 'the file');
  return { handle: scratch.toString('hex', 0, HEADER_BYTES + scratch.readUInt32LE()), mount: mount[0] ?? -1 };
}

export function isHandle(text: string): boolean {
  if (!/^([\da-f]{2}){9,136}$/.test(text)) return false;
  return text.length === 2 * (HEADER_BYTES + Buffer.from(text, 'hex').readUInt32LE());
}

/** Pins an inode on the mount that `onMount` is open on. Undefined if it has been deleted. Needs root. */
export function pinHandle(onMount: number, handle: Handle): number | undefined {
  const fd = openByHandle(onMount, Buffer.from(handle, 'hex'), O_PATH_CLOEXEC);
  if (fd >= 0) return fd;
  if (errno() === constants.errno.ESTALE || errno() === constants.errno.ENOENT) return undefined;
  throw systemError('open_by_handle_at', 'the file');
}
