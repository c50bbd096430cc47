import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../../base/errors.js';
import { isByteLocked, tryLockByte, unlockByte } from '../../../base/posix/file-control.js';
import { hashOf } from '../content/hash.js';
import { isRoot } from './record.js';

// The movers of one user on one machine keep out of each other's way by locking bytes of one empty file.
// The kernel drops a lock when its holder dies. Each claim hashes to its own byte.

export type Release = () => void;

interface Inode {
  dev: bigint | number;
  ino: bigint | number;
}

const POLL_MS = 15;
const held = new Set<bigint>();
let lockFile: number | undefined;

function openLockFile(): number {
  const uid = process.geteuid?.();
  const paths = [...(isRoot() ? ['/run'] : []), '/dev/shm', '/tmp'].map((folder) => `${folder}/ilm-mover-${uid}.lock`);
  for (const path of paths) {
    try {
      const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
      if (fstatSync(fd).uid === uid) return fd;
      closeSync(fd);
    } catch {
      // A read-only or missing folder: every mover here passes over it in the same way.
    }
  }
  throw new InputError(`The mover needs a lock file of its own. Let it create one of ${paths.join(', ')}.`);
}

function locks(): number {
  lockFile ??= openLockFile();
  return lockFile;
}

const byteOf = (name: string): bigint => BigInt(`0x${hashOf('sha256', name).slice(0, 15)}`);

function tryClaim(name: string): Release | undefined {
  const byte = byteOf(name);
  if (held.has(byte) || !tryLockByte(locks(), byte)) return undefined;
  held.add(byte);
  return () => {
    held.delete(byte);
    unlockByte(locks(), byte);
  };
}

/** Waits until no other mover holds `name`. */
export async function claim(name: string, signal?: AbortSignal): Promise<Release> {
  for (;;) {
    const release = tryClaim(name);
    if (release) return release;
    await sleep(POLL_MS, undefined, { signal });
  }
}

/** Taken before a file is opened, since opening it would break another mover's lease. */
export async function claimInode(inode: Inode, signal?: AbortSignal): Promise<Release> {
  return inOwnName(inode, await claim(`inode ${inode.dev} ${inode.ino}`, signal));
}

/** Gives undefined if another mover has the file. */
export function tryClaimInode(inode: Inode): Release | undefined {
  const release = tryClaim(`inode ${inode.dev} ${inode.ino}`);
  return release && inOwnName(inode, release);
}

function inOwnName({ dev, ino }: Inode, release: Release): Release {
  const releaseName = tryClaim(`inode ${dev} ${ino} ${process.pid}`);
  return () => {
    releaseName?.();
    release();
  };
}

/** Whether process `pid` is a mover at work on this inode. A watcher must let that process open it, or both would wait. */
export function isMoverAtWork(pid: number, { dev, ino }: Inode): boolean {
  const byte = byteOf(`inode ${dev} ${ino} ${pid}`);
  return held.has(byte) || isByteLocked(locks(), byte);
}
