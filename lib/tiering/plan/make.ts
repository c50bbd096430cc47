import type { DuckDbLimits } from '../../base/duckdb.js';
import { InputError } from '../../base/errors.js';
import { withLock } from '../../base/posix/lock.js';
import type { Context } from '../../site/context.js';
import { draftGcPlan } from '../gc/draft.js';
import { draftTierPlan } from './draft.js';
import { findPlan, planPath, savePlan } from './store.js';
import { findRequest } from './stored-request.js';

/** Makes the plan that was requested under this id. It appears when it is whole, and is made only once. */
export async function makeTierPlan(
  context: Context,
  id: string,
  limits: DuckDbLimits,
  signal?: AbortSignal,
): Promise<void> {
  const { data } = context;
  if (findPlan(data, id)) return;
  const request = findRequest(data, id);
  if (!request)
    throw new InputError(`No plan ${id} was requested in ${data}. All workers must use that data directory.`);
  const make = async (): Promise<void> => {
    if (findPlan(data, id)) return;
    const drafting =
      request.kind === 'gc'
        ? draftGcPlan(context, id, request, { limits, signal })
        : draftTierPlan(context, id, request, { limits, signal });
    savePlan(data, await drafting);
  };
  await withLock(planPath(data, id, 'making.lock'), make, signal);
}
