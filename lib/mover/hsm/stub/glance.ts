import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { isZero } from '../content/read.js';
import { tryClaimInode } from './claims.js';

const TAIL_BYTES = 4096;
const FLAGS = constants.O_RDONLY | constants.O_NOATIME | constants.O_NONBLOCK;

export function endsInZeros(file: Buffer | string, stat: BigIntStats): boolean | undefined {
  return glance(file, stat, (fd) => hasZeroTail(fd, Number(stat.size)));
}

/**
 * Answers a question about a file's content, or gives undefined if it cannot be looked at just now. It is opened under a
 * mover's claim, so a watcher recalls nothing and no mover loses its lease.
 */
export function glance(file: Buffer | string, stat: BigIntStats, ask: (fd: number) => boolean): boolean | undefined {
  let release: (() => void) | undefined;
  let fd: number | undefined;
  try {
    release = tryClaimInode(stat);
    if (release === undefined) return undefined;
    fd = openSync(file, typeof file === 'string' ? FLAGS : FLAGS | constants.O_NOFOLLOW);
    if (fstatSync(fd, { bigint: true }).ino !== stat.ino) return undefined;
    return ask(fd);
  } catch {
    // It is sealed against this user, or someone has a lease on it.
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
    release?.();
  }
}

export function hasZeroTail(fd: number, size: number): boolean {
  const tail = Buffer.alloc(Math.min(TAIL_BYTES, size));
  return readSync(fd, tail, 0, tail.length, size - tail.length) === tail.length && isZero(tail);
}
