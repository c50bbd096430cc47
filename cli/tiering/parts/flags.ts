import type { Command } from 'commander';
import { InputError } from '../../../lib/base/errors.js';
import { parseSize } from '../../../lib/base/text/units.js';
import type { TierOptions } from '../../../lib/site/sections/run-keys.js';
import { flagValue, wholeNumber } from '../../shared/command.js';
import { addPlanningFlags, type PlanningFlags } from '../../shared/policy-flags.js';

export type TierFlags = PlanningFlags & Omit<TierOptions, 'macros' | 'poolSizes'>;

const positiveSize = flagValue((text) => {
  if (parseSize(text) > 0) return parseSize(text);
  throw new InputError('It must be more than 0.');
});

function numberUpTo(most: number, least: number): (text: string) => number {
  return flagValue((text) => {
    if (/^\d*\.?\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InputError(`It must be a number from ${least} to ${most}.`);
  });
}

/** The flags of every command that makes a plan. */
export function addApprovalFlags(command: Command, things: 'files' | 'objects'): Command {
  return command
    .option('-y, --yes', 'approve the plan at once')
    .option('--max-files <n>', `plan at most this many ${things}`, wholeNumber(1))
    .option('--max-bytes <size>', 'plan at most this much', positiveSize)
    .option('--max-error-percent <n>', `stop when more ${things} fail (default: 10)`, numberUpTo(100, 0))
    .option('--approval-hours <n>', 'how long the plan waits for approval (default: 24)', numberUpTo(8760, 0.0001));
}

/** The flags that `tier` and `run --tier` share. */
export function addTierFlags(command: Command): Command {
  return addApprovalFlags(addPlanningFlags(command), 'files')
    .option('--max-rate <size>', 'move at most this much a second', positiveSize)
    .option('--unwatched-stubs', 'make stubs that ilm watch does not guard, from which root reads zeros');
}

export async function tierOptionsOf(flags: TierFlags): Promise<TierOptions> {
  const { yes, maxFiles, maxBytes, maxRate, maxErrorPercent, approvalHours, unwatchedStubs, macro, poolSize } = flags;
  return {
    ...{ yes, maxFiles, maxBytes, maxRate, maxErrorPercent, approvalHours, unwatchedStubs },
    macros: macro && (await import('../../../lib/policy/source/m4.js')).parseMacroFlags(macro),
    poolSizes: poolSize && (await import('../../../lib/policy/plan/pool-sizes.js')).parsePoolSizes(poolSize),
  };
}
