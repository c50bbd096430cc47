// The part of `ilm run` that tiers.

import type { Command } from 'commander';
import { InputError } from '../../../lib/base/errors.js';
import type { LifecycleInput } from '../../../lib/pipeline/run/input.js';
import type { RunSummary } from '../../../lib/pipeline/run/summary.js';
import type { TierSummary } from '../../../lib/pipeline/run/tier-summary.js';
import type { Context } from '../../../lib/site/context.js';
import { orShipped } from '../../../lib/site/policies.js';
import { note } from '../../shared/output.js';
import { addTierFlags, type TierFlags, tierOptionsOf } from './flags.js';
import { describeTier, exitCodeOf, printTierSummary } from './summary.js';

export interface TierRunFlags extends TierFlags {
  tier?: string;
}

export function addTierRunFlags(command: Command): void {
  command
    .optionsGroup('Tiering:')
    .option('--tier <policy>', 'go on as `ilm tier` does, from the new snapshot', orShipped);
  addTierFlags(command).optionsGroup('Options:');
}

/** Adds the flags to the input, and records what they allow. */
export async function allowTierRun(
  context: Context,
  input: LifecycleInput,
  flags: TierRunFlags,
): Promise<LifecycleInput> {
  const tierOptions = await tierOptionsOf(flags);
  if (flags.tier === undefined) {
    if (Object.values(tierOptions).every((value) => value === undefined)) return input;
    throw new InputError('--yes, -M, --pool-size and the caps are about tiering. Name its policy with --tier.');
  }
  if (input.snapshot === false) throw new InputError('--tier plans from a snapshot. Leave --no-snapshot out.');
  const [{ readPolicy }, { allowTierOfRun, withdrawTier }] = await Promise.all([
    import('../../../lib/policy/policy.js'),
    import('../../../lib/tiering/plan/request.js'),
  ]);
  // A mistake in the policy should not wait for the end of a scan.
  readPolicy(flags.tier, { macros: tierOptions.macros });
  const allowed = allowTierOfRun(context, { ...input, tier: flags.tier, tierOptions });
  const request = { ...tierOptions, device: allowed.device, policy: allowed.tier ?? '' };
  // A run that fails before it plans must not leave its --yes behind. One that is interrupted may be resumed.
  process.once('exit', (code) => code === 1 && withdrawTier(context.data, request));
  return allowed;
}

/** Prints the result of a workflow that is tiering alone, and says whether it was one. */
export function printTierResult(result: object, json?: boolean): boolean {
  const isTier = 'plan' in result && 'planned' in result;
  if (isTier) printTierSummary(result as TierSummary, json);
  return isTier;
}

/** Lines for a run's summary. It also sets the exit code, to partial success at worst, as the snapshot was made. */
export function describeTierOfRun({ tier }: RunSummary): string[] {
  if (!tier) return [];
  const { workflowId, summary, error } = tier;
  if (error || (summary && exitCodeOf(summary) !== 0)) process.exitCode = 2;
  if (error) note(`error: Tiering failed: ${error}`);
  return summary ? describeTier(summary) : error ? [] : [`Tiering goes on as ${workflowId}.`];
}
