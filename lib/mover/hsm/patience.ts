import { setTimeout as sleep } from 'node:timers/promises';
import type { Result } from './outcome.js';
import type { TroubleKind } from './targets/target.js';
import type { Trouble } from './trouble.js';

const MIN_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 300_000;

/** How long to leave a target alone. Pauses grow with the trouble, so that its end is noticed in proportionate time. */
export function backoffMs(lastedMs: number, retryAfterMs: number = 0): number {
  return Math.ceil(Math.max(MIN_PAUSE_MS, Math.min(lastedMs / 4, MAX_PAUSE_MS), retryAfterMs));
}

export const describeTrouble = ({ target, kind }: Pick<Trouble, 'target' | 'kind'>): string =>
  `target ${target}, which is ${kind}`;

/** Lets a command wait for a target in trouble. Plans and the recall desk wait in their workflows instead. */
export class Patience {
  /** When each target's trouble began. Any success ends them all. */
  private readonly since = new Map<string, number>();
  private readonly announced = new Set<string>();

  constructor(
    private readonly limitMs: Record<TroubleKind, number>,
    private readonly warn: (message: string) => void,
  ) {}

  /** Waits, and gives true, if the file that had this result is to be tried again. */
  async outwaits({ status, trouble }: Result, signal?: AbortSignal): Promise<boolean> {
    if (status === 'done') this.since.clear();
    if (trouble === undefined || this.limitMs[trouble.kind] === 0) return false;
    const limitMs = this.limitMs[trouble.kind];
    const since = this.since.get(trouble.target) ?? Date.now();
    const lastedMs = Date.now() - since;
    const pauseMs = backoffMs(lastedMs, trouble.retryAfterMs);
    if (lastedMs + pauseMs > limitMs) return false;
    if (!this.announced.has(trouble.target))
      this.warn(`waiting up to ${limitMs / 1000} s (--wait-for-target) for ${describeTrouble(trouble)}.`);
    this.announced.add(trouble.target);
    this.since.set(trouble.target, since);
    await sleep(pauseMs, undefined, { signal }).catch(() => {});
    return true;
  }
}
