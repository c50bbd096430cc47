import { constants } from 'node:os';
import { promisify } from 'node:util';
import { bind, defineStruct, errno, systemError } from './libc.js';

type Fallocate = (fd: number, mode: number, offset: number, length: number) => number;
type InBackground = (...args: [...Parameters<Fallocate>, (error: unknown, result: number) => void]) => void;

const fallocate = bind<Fallocate & { async: InBackground }>('int fallocate(int, int, int64_t, int64_t)');
const syncFileRange = bind<{ async: InBackground }>('int sync_file_range(int, int64_t, int64_t, unsigned int)');
const futimens = bind<(fd: number, times: BigInt64Array) => number>('int futimens(int, const void *)');
const utimensat = bind<(at: number, path: Buffer, times: BigInt64Array, flags: number) => number>(
  'int utimensat(int, const void *, const void *, int)',
);
const fadvise = bind<(...args: number[]) => number>('int posix_fadvise(int, int64_t, int64_t, int)');
defineStruct('iovec', { base: 'void *', length: 'size_t' });
const preadv2 = bind<(fd: number, vector: object, count: number, position: number, flags: number) => number>(
  'long preadv2(int, const iovec *, int, int64_t, int)',
);
const fcntl = bind<(fd: number, command: number, value: number) => number>('int fcntl(int, int, long)');
const fcntlLock = bind<(fd: number, command: number, lock: BigInt64Array) => number>('int fcntl(int, int, void *)');

const PUNCH_HOLE_KEEP_SIZE = 3;
const RWF_NOWAIT = 8;
const SYNC_FILE_RANGE_WRITE = 2;
const POSIX_FADV_DONTNEED = 4;
const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const [F_SETSIG, F_OFD_GETLK, F_OFD_SETLK, F_SETLEASE, F_GETLEASE] = [10, 36, 37, 1024, 1025];
const [F_WRLCK, F_UNLCK] = [1, 2];
const { EAGAIN, EACCES } = constants.errno;
const fallocateInBackground = promisify(fallocate.async);

/** Frees the blocks in a range, which then reads as zeros. The size stays. */
export async function punchHole(fd: number, offset: number, length: number): Promise<void> {
  if (length <= 0) return;
  const args = [fd, PUNCH_HOLE_KEEP_SIZE, offset, length] as const;
  if ((await fallocateInBackground(...args).catch(() => -1)) === 0) return;
  // errno belongs to a thread, so a failure in the background is repeated here to learn its cause.
  if (fallocate(...args) !== 0) throw systemError('fallocate', 'the file');
}

/** Starts to write a range to the disk. It makes nothing durable, and leaves any failure for fsync to report. */
export function startWriteback(fd: number, offset: number, length: number): Promise<void> {
  return new Promise<void>((resolve) =>
    syncFileRange.async(fd, offset, length, SYNC_FILE_RANGE_WRITE, () => resolve()),
  ).catch(() => {
    // Too many calls are in the background already.
  });
}

/** Reads what is in the page cache without waiting for storage, and gives the count, which may be 0. */
export function readCached(fd: number, into: Buffer, position: number): number {
  return Math.max(preadv2(fd, { base: into, length: into.length }, 1, position, RWF_NOWAIT), 0);
}

const times = new BigInt64Array(new ArrayBuffer(32));

function timespec(nanoseconds: bigint): bigint[] {
  const fraction = ((nanoseconds % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n;
  return [(nanoseconds - fraction) / 1_000_000_000n, fraction];
}

/** Sets times to the nanosecond, which Node's own calls round. A path's last part is not followed. */
export function setTimes(file: number | Buffer, atimeNs: bigint, mtimeNs: bigint): void {
  times.set([...timespec(atimeNs), ...timespec(mtimeNs)]);
  const result =
    typeof file === 'number'
      ? futimens(file, times)
      : utimensat(AT_FDCWD, Buffer.concat([file, Buffer.alloc(1)]), times, AT_SYMLINK_NOFOLLOW);
  if (result !== 0) throw systemError('utimens', 'the file');
}

/** Makes the next read of a synced file come from the storage and not from memory. */
export function dropCache(fd: number): void {
  fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

/** The kernel grants a write lease only to a file's sole opener, and holds later openers back until it is given up. */
export function takeLease(fd: number): 'held' | 'open elsewhere' | 'unsupported' {
  // A broken lease is announced by SIGIO, which would end the process. SIGURG is ignored.
  fcntl(fd, F_SETSIG, constants.signals.SIGURG);
  if (fcntl(fd, F_SETLEASE, F_WRLCK) === 0) return 'held';
  return errno() === EAGAIN ? 'open elsewhere' : 'unsupported';
}

/** False from the moment that someone else tries to open the file. */
export function holdsLease(fd: number): boolean {
  return fcntl(fd, F_GETLEASE, 0) === F_WRLCK;
}

export function releaseLease(fd: number): void {
  fcntl(fd, F_SETLEASE, F_UNLCK);
}

// One `struct flock` serves every call: a small new buffer would be moved off the heap each time to give it an address.
const flock = new BigInt64Array(new ArrayBuffer(32));

function byteLock(type: number, offset: bigint): BigInt64Array {
  flock.set([BigInt(type), offset, 1n, 0n]);
  return flock;
}

/** Locks one byte, which need not exist, until it is unlocked or the descriptor closes. */
export function tryLockByte(fd: number, offset: bigint): boolean {
  if (fcntlLock(fd, F_OFD_SETLK, byteLock(F_WRLCK, offset)) === 0) return true;
  if (errno() === EAGAIN || errno() === EACCES) return false;
  throw systemError('lock', 'the file');
}

export function unlockByte(fd: number, offset: bigint): void {
  fcntlLock(fd, F_OFD_SETLK, byteLock(F_UNLCK, offset));
}

export function isByteLocked(fd: number, offset: bigint): boolean {
  const lock = byteLock(F_WRLCK, offset);
  if (fcntlLock(fd, F_OFD_GETLK, lock) !== 0) throw systemError('lock', 'the file');
  return new Int16Array(lock.buffer)[0] !== F_UNLCK;
}
