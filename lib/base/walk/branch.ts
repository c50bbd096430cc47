// What is left of a walk. It is plain data, and a process's threads share their descriptors, so any thread can go on.
import { readFileSync } from 'node:fs';
import { bind } from '../posix/libc.js';
import { closeFd } from '../posix/statx.js';

/** A directory that its parent's listing showed, and that is yet to be read. */
export interface Child {
  /** A string of bytes. */
  name: string;
  inode: number | bigint;
  /** The inode in the parent's listing, by which the child is found again after a rename. */
  listedAs: bigint;
  /** Its birth time, which tells it from a new entry that has been given its inode. */
  bornAt: number;
  /** What it is called since a rename, and how often it has been looked for. */
  renamed?: { name: string; searches: number };
}

/** A directory that has been read, with the children that have not. Whoever holds it must close it. */
export interface Branch {
  /** PARKED while descriptors are scarce. */
  fd: number;
  /** Its path when the walk came to it, as a string of bytes. Empty for `/`. */
  path: string;
  inode: number | bigint;
  children: Child[];
}

export const PARKED = -1;

const F_DUPFD_CLOEXEC = 1030;
const fcntl = bind<(fd: number, command: number, value: number) => number>('int fcntl(int, int, long)');

/** A new descriptor is the lowest free one, so its number tells how many the process holds. Half may be ours. */
export function descriptorCeiling(): number {
  const limit = /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
  return Math.floor(Number(limit ?? 1024) / 2);
}

export function park(branch: Branch): void {
  if (branch.fd !== PARKED) closeFd(branch.fd);
  branch.fd = PARKED;
}

/** The same directory with other children, and a descriptor of its own. */
export function fork(branch: Branch, children: Child[], ceiling: number): Branch {
  const forked = { ...branch, fd: branch.fd === PARKED ? PARKED : fcntl(branch.fd, F_DUPFD_CLOEXEC, 0), children };
  if (forked.fd > ceiling) park(forked);
  return forked;
}

/** Removes up to `count` children from the top of a stack. */
export function takeChildren(stack: Branch[], count: number, ceiling: number): Branch[] {
  const taken: Branch[] = [];
  let left = count;
  for (let top = stack.at(-1); top && left > 0; top = stack.at(-1)) {
    const isWhole = top.children.length <= left;
    if (isWhole) stack.pop();
    const branch = isWhole ? top : fork(top, top.children.splice(-left), ceiling);
    left -= branch.children.length;
    taken.push(branch);
  }
  return taken.reverse();
}

export function countChildren(branches: Branch[]): number {
  return branches.reduce((sum, { children }) => sum + children.length, 0);
}
