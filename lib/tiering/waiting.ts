// When a file that waits is tried again, and when it has waited long enough. Plans and the recall desk share this.
import type { Outcome } from '../mover/hsm/outcome.js';
import type { Trouble } from '../mover/hsm/trouble.js';
import type { TieringSettings } from './settings.js';

/** A file's latest tries in a row after each of which its target served a test object. */
export interface LoneTries {
  count: number;
  since: number;
}

export const MIN_LONE_TRIES = 3;
/** More files than this in trouble together point at the target, whatever it does with a test object. */
export const CROWD = 5;
/** S3 throttles by prefix, and a target that is nearly full still takes a small object. */
const LONE_PATIENCE_MS = 30 * 60_000;

/** Whether the fault is the object's own after all. `crowd` is how many files are in trouble. */
export function isOwnFault({ kind }: Trouble, tries: LoneTries, crowd: number, settings: TieringSettings): boolean {
  if (tries.count < MIN_LONE_TRIES) return false;
  if (kind === 'away' && crowd <= CROWD) return true;
  // A target without room for many files needs a person, who may be asleep.
  if (kind === 'full' && crowd > CROWD) return hasWaitedTooLong(tries.since, settings);
  return Date.now() - tries.since >= LONE_PATIENCE_MS;
}

export const ownFaultReason = (reason: string = ''): string => `${reason} The target serves other objects.`;

export const hasWaitedTooLong = (since: number, { target_wait_hours }: TieringSettings): boolean =>
  Date.now() - since >= target_wait_hours * 3_600_000;

/** When to ask again for an object in cold storage. */
export const restoreDelayMs = (hintMs: number | undefined, { restore_retry_seconds }: TieringSettings): number =>
  Math.min(Math.max(hintMs ?? Number.POSITIVE_INFINITY, 1000), restore_retry_seconds * 1000);

/** Turns a wait for cold storage into a failure once it has lasted too long. */
export function withPatience(outcome: Outcome, since: number | undefined, { restore_hours }: TieringSettings): Outcome {
  if (outcome.status !== 'waiting' || since === undefined || Date.now() - since < restore_hours * 3_600_000)
    return outcome;
  const reason = `its object was not restored from cold storage within ${restore_hours} hours. Ask again, or raise tiering.restore_hours.`;
  return { ...outcome, status: 'failed', reason };
}
