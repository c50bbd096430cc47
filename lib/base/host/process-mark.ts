// A process id means something only where it was given out, and not seeing one in /proc proves nothing: `hidepid` hides
// other users' processes, and a container may share the host's name. A mark says where its id can be looked up.
import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { errorCode } from '../errors.js';

export interface ProcessMark {
  pid: number;
  /** The same for one user's processes in one boot and PID namespace. Empty if /proc does not tell. */
  scope: string;
  /** Tells the process from a later one with the same id. */
  started: string;
}

const STATE_FIELD = 0;
const THREADS_FIELD = 17;
const START_FIELD = 19;

export function ownMark(): ProcessMark {
  return { pid: process.pid, scope: ownScope(), started: statusOf('self')?.[START_FIELD] ?? '' };
}

/** True only on proof. A process that cannot be judged from here counts as alive. */
export function hasEnded({ pid, scope, started }: ProcessMark): boolean {
  if (scope === '' || scope !== ownScope()) return false;
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (errorCode(error) === 'ESRCH') return true;
  }
  // A /proc that was mounted for another PID namespace describes other processes under the same ids.
  const status = tryRead(() => readlinkSync('/proc/self')) === String(process.pid) ? statusOf(pid) : undefined;
  if (status === undefined) return false;
  return status[START_FIELD] !== started || (status[STATE_FIELD] === 'Z' && status[THREADS_FIELD] === '1');
}

/** The same for processes that share 127.0.0.1. Empty if /proc does not tell. */
export function ownNetwork(): string {
  return digestOf([bootId(), namespaceOf('net')]);
}

/** A time namespace shifts start times. Kernels before 5.6 have none. */
function ownScope(): string {
  return digestOf([bootId(), namespaceOf('pid'), namespaceOf('time') ?? 'none', String(process.geteuid?.())]);
}

function digestOf(parts: (string | undefined)[]): string {
  return parts.includes(undefined) ? '' : createHash('sha256').update(parts.join(' ')).digest('hex').slice(0, 16);
}

function bootId(): string | undefined {
  return tryRead(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'));
}

function namespaceOf(kind: string): string | undefined {
  return tryRead(() => readlinkSync(`/proc/self/ns/${kind}`));
}

/** The fields that follow the program's name. */
function statusOf(pid: number | 'self'): string[] | undefined {
  return tryRead(() => readFileSync(`/proc/${pid}/stat`, 'latin1'))
    ?.split(') ')
    .at(-1)
    ?.split(' ');
}

function tryRead(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
