import { closeSync, constants, mkdirSync, openSync } from 'node:fs';
import { constants as os } from 'node:os';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { bind, errno, systemError } from './libc.js';

export type LockMode = 'shared' | 'exclusive';

export interface Lock {
  /** A child that is given this descriptor holds the lock too, for as long as it lives. */
  readonly fd: number;
  release(): void;
}

const fcntl = bind<(fd: number, command: number, lock: Buffer) => number>('int fcntl(int, int, void *)');
// fcntl locks reach every node of a GPFS or NFS mount. These belong to the open file, so threads exclude each other too.
const F_OFD_SETLK = 37;
const POLL_MS = 20;

/** Takes the lock if it is free. The kernel drops it when the process dies, however it dies. */
export function tryLock(path: string, mode: LockMode = 'exclusive'): Lock | undefined {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  let fd: number | undefined = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  const release = (): void => {
    if (fd !== undefined) closeSync(fd);
    fd = undefined;
  };
  const wholeFile = Buffer.alloc(32);
  wholeFile.writeInt16LE(mode === 'shared' ? 0 : 1);
  if (fcntl(fd, F_OFD_SETLK, wholeFile) === 0) return { fd, release };
  const number = errno();
  release();
  if (number === os.errno.EAGAIN || number === os.errno.EACCES) return undefined;
  throw systemError('lock', path, number);
}

/** Whether someone holds the lock, which can be told from any host and namespace. */
export function isHeld(path: string): boolean {
  const probe = tryLock(path);
  probe?.release();
  return probe === undefined;
}

export async function lock(path: string, mode: LockMode = 'exclusive', signal?: AbortSignal): Promise<Lock> {
  for (;;) {
    const held = tryLock(path, mode);
    if (held) return held;
    await sleep(POLL_MS, undefined, { signal });
  }
}

export async function withLock<T>(path: string, action: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
  const held = await lock(path, 'exclusive', signal);
  try {
    return await action();
  } finally {
    held.release();
  }
}
