import { hostname } from 'node:os';
import { hasEnded, ownMark } from '../lib/base/host/process-mark.js';

/** A `command` worker lasts as long as the one command that started it. A `resident` one serves whatever comes. */
export type WorkerKind = 'command' | 'resident';

export function workerIdentity(kind: WorkerKind): string {
  const { pid, scope, started } = ownMark();
  return `ilm-${kind}:${pid}@${hostname()}/${scope}/${started}`;
}

export function isResident(identity: string): boolean {
  return !identity.startsWith('ilm-command:');
}

/** Temporal remembers a worker for minutes. Of one that this user started here, we can know better. */
export function isKnownDead(identity: string): boolean {
  const [, pid, scope = '', started = ''] = /^ilm-\w+:([1-9]\d*)@.*\/(\w+)\/(\d+)$/.exec(identity) ?? [];
  return hasEnded({ pid: Number(pid), scope, started });
}

/** The worker's process, in words. */
export function describeWorker(identity: string): string {
  const [, pid, host] = /^ilm-\w+:(\d+)@([^/]*)/.exec(identity) ?? [];
  return pid ? `process ${pid} on ${host}` : identity;
}
