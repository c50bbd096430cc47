// When the desk goes on with a request whose files have failed, are in cold storage, or wait for a target.
import type { Outcome } from '../../mover/hsm/outcome.js';
import { backoffMs, describeTrouble } from '../../mover/hsm/patience.js';
import type { Trouble } from '../../mover/hsm/trouble.js';
import { retryDelayMs, type TieringSettings } from '../settings.js';
import { CROWD, hasWaitedTooLong, isOwnFault, type LoneTries, ownFaultReason, restoreDelayMs } from '../waiting.js';
import { type Item, KINDS, type StoredRequest } from './store.js';

const withOneMore = (lone: LoneTries | undefined): LoneTries => ({
  count: (lone?.count ?? 0) + 1,
  since: lone?.since ?? Date.now(),
});

/** The file waits, unless its target has gone on serving others or the request has waited too long. */
export function afterTrouble(
  outcome: Outcome,
  trouble: Trouble,
  { request, item, crowd }: { request: StoredRequest; item: Item; crowd: number },
  settings: TieringSettings,
): Outcome {
  if (trouble.isAlone && isOwnFault(trouble, withOneMore(item.lone), crowd, settings))
    return { ...outcome, reason: ownFaultReason(outcome.reason) };
  if (!hasWaitedTooLong(request.heldSince ?? Date.now(), settings)) return { ...outcome, status: 'waiting' };
  const hours = `${settings.target_wait_hours} hours (tiering.target_wait_hours)`;
  return { ...outcome, reason: `it had waited ${hours} for ${outcome.reason}` };
}

export function putOffItem(item: Item, { status, trouble, retryMs }: Outcome, settings: TieringSettings): Item {
  const lone = trouble?.isAlone ? withOneMore(item.lone) : undefined;
  const later = { ...item, kind: KINDS.putOff, trouble, lone, retryAt: undefined };
  const now = Date.now();
  if (trouble) return { ...later, retryAt: now + backoffMs(now - (lone?.since ?? now), trouble.retryAfterMs) };
  if (status !== 'waiting') return { ...later, failures: item.failures + 1 };
  return { ...later, waitingSince: item.waitingSince ?? now, retryAt: now + restoreDelayMs(retryMs, settings) };
}

/** For a request that has only such `items` left. */
export function putOff(request: StoredRequest, items: Item[], settings: TieringSettings): void {
  const waiting = items.filter(({ waitingSince, trouble }) => waitingSince !== null || trouble);
  if (waiting.length === 0) {
    request.dueAt = Date.now() + retryDelayMs(items.reduce((most, item) => Math.max(most, item.failures), 1));
    return;
  }
  const usual = Date.now() + restoreDelayMs(undefined, settings);
  request.dueAt = waiting.reduce((first, { retryAt = usual }) => Math.min(first, retryAt), Number.POSITIVE_INFINITY);
  showWaiting(request, waiting.find(({ trouble }) => trouble)?.trouble);
}

/** A request whose turn met a target's trouble and moved nothing backs off, whatever else it has left. */
export function hold(request: StoredRequest, outcomes: Outcome[]): void {
  if (outcomes.some(({ status }) => status === 'done')) {
    request.heldSince = undefined;
    return;
  }
  const troubles = outcomes.flatMap(({ status, trouble }) => (status === 'waiting' && trouble) || []);
  if (troubles.length <= CROWD && troubles.every(({ isAlone }) => isAlone)) {
    // The target has answered.
    if (outcomes.some(({ status, trouble }) => trouble?.isAlone || status === 'waiting')) request.heldSince = undefined;
    return;
  }
  request.heldSince ??= Date.now();
  const retryAfterMs = troubles.reduce((most, trouble) => Math.max(most, trouble.retryAfterMs ?? 0), 0);
  request.dueAt = Date.now() + backoffMs(Date.now() - request.heldSince, retryAfterMs);
  showWaiting(request, troubles[0]);
}

/** Anyone may read a status, so it leaves out what the target answered. */
function showWaiting({ status }: StoredRequest, trouble: Trouble | undefined): void {
  status.state = 'waiting';
  if (status.failed > 0) return;
  status.reason = trouble
    ? `It is waiting for ${describeTrouble(trouble)}.`
    : 'Objects are being restored from cold storage.';
}
