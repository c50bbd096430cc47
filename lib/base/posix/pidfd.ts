import { closeSync } from 'node:fs';
import { bind, systemError } from './libc.js';

// glibc has wrappers only from 2.36. The numbers are the same on x86-64 and ARM.
const syscall = bind<(number: number, a: number, b: number, c: number) => number>(
  'long syscall(long, long, long, long)',
);
const [SYS_PIDFD_OPEN, SYS_PIDFD_GETFD] = [434, 438];

/** A duplicate of another process's descriptor, also of a kind that cannot be opened through /proc. */
export function copyDescriptor(pid: number, fd: number): number {
  const pidfd = syscall(SYS_PIDFD_OPEN, pid, 0, 0);
  if (pidfd < 0) throw systemError('pidfd_open', `process ${pid}`);
  try {
    const copy = syscall(SYS_PIDFD_GETFD, pidfd, fd, 0);
    if (copy < 0) throw systemError('pidfd_getfd', `process ${pid}`);
    return copy;
  } finally {
    closeSync(pidfd);
  }
}
