// Deletes the objects of one batch, each after a second check.
import { deleteGarbage } from '../../mover/gc/delete.js';
import type { Garbage, GarbageOutcome, GcScope } from '../../mover/gc/garbage.js';
import type { AuditEntry } from '../audit.js';
import { warnOnce } from '../movers/built-in.js';
import { allowedConfig } from '../movers/pool-options.js';
import type { BatchLog, Item } from '../plan/batch-log.js';

export async function collectGarbage(scope: GcScope, items: Item<Garbage>[], log: BatchLog<Garbage>): Promise<void> {
  const { context, plan, work, signal, holdBack } = log;
  if (scope.configFile) allowedConfig(context, scope.configFile);
  const itemOf = new Map(items.map((item) => [item.subject, item]));
  const onOutcome = ({ garbage, status, reason, trouble }: GarbageOutcome): void => {
    const item = itemOf.get(garbage);
    // What a halt kept from its turn is left for later.
    if (!item || (signal.aborted && status !== 'done')) return;
    const entry: AuditEntry = {
      version: 1,
      time: new Date().toISOString(),
      action: 'collect',
      mover: 'built-in mover',
      target: garbage.target,
      object: garbage.object,
      path: garbage.path,
      status,
      reason,
      bytes: status === 'done' ? garbage.bytes : 0,
    };
    log.add(item, entry, { trouble });
  };
  // The trees are walked again after each word to go on, and not for each batch.
  const since = Date.parse(plan.resumedAt ?? plan.approval?.at ?? '');
  const options = { signal, holdBack, since, onOutcome, limits: work.limits, warn: warnOnce };
  await deleteGarbage(context, scope, [...itemOf.keys()], options).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
}
