import { InputError } from '../../base/errors.js';
import { type Action, asListPolicy, type Mode } from '../../site/policies.js';
import type { PolicyJob } from './job.js';

/** GPFS knows more of the language than we do. A policy that we cannot read may do anything, and counts as acting. */
export async function modeFor(
  { policy, action }: PolicyJob,
  hasGpfs: boolean,
): Promise<{ mode: Mode; notes: string[] }> {
  let reason = 'does more than list';
  let isOnlyLists = asListPolicy(policy) !== undefined;
  try {
    isOnlyLists ||= (await import('../../policy/only-lists.js')).onlyLists(policy);
  } catch (error) {
    if (!hasGpfs || !(error instanceof InputError)) throw error;
    reason = 'may do more than list (`ilm policy check` cannot read it)';
  }
  const mode = chooseMode(isOnlyLists, action);
  const isHeldBack = mode === 'test' && action === undefined;
  return { mode, notes: isHeldBack ? [`${policy} ${reason}, so it is only tested. Give -I yes to let it act.`] : [] };
}

/** mmapplypolicy acts by default, and even `defer` deletes. So `defer` is only for a policy that does nothing but list. */
function chooseMode(isOnlyLists: boolean, action?: Action): Mode {
  if (action === 'test') return 'test';
  return isOnlyLists ? 'defer' : (action ?? 'test');
}
