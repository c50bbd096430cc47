import { printable, printableLines } from '../../../lib/base/text/names.js';
import { formatCount } from '../../../lib/base/text/units.js';
import {
  describeCounts,
  describeWait,
  nounOf,
  outcomeOf,
  type TierSummary,
} from '../../../lib/pipeline/run/tier-summary.js';
import { print, printJson } from '../../shared/output.js';

const HEADLINES: Record<TierSummary['state'], string> = {
  waiting: 'waits for approval',
  approved: 'is approved',
  running: 'is running',
  paused: 'is paused',
  done: 'is done',
  rejected: 'was rejected',
  expired: 'has expired',
  cancelled: 'was cancelled',
  failed: 'has failed',
};

export function describeState({ plan, state, reason }: Pick<TierSummary, 'plan' | 'state' | 'reason'>): string {
  return `Plan ${plan} ${HEADLINES[state]}.${reason ? ` ${printableLines(reason)}` : ''}`;
}

/** The state `done` only says that each file has had its tries. */
function describeEnding(summary: TierSummary): string {
  const { plan, state, done, failed, waitingFor } = summary;
  if (waitingFor) return `Plan ${plan} is ${printable(describeWait(waitingFor))}.`;
  if (state === 'done' && failed > 0) return `Plan ${plan} has ${done > 0 ? 'partly failed' : 'failed'}.`;
  if (state === 'done' && done === 0) return `Plan ${plan} is over, and every ${nounOf(summary)} was skipped.`;
  return describeState(summary);
}

/** It failed before anyone could approve it. */
export const isRefused = ({ state, approvedBy }: TierSummary): boolean => state === 'failed' && !approvedBy;

export function describeTier(summary: TierSummary): string[] {
  const { plan, kind, planned, reason, reasons, mover, approvedBy } = summary;
  const verb = kind === 'gc' ? 'delete' : 'move';
  if (planned.files === 0) return [`Plan ${plan} has no ${nounOf(summary)} to ${verb}.`];
  if (isRefused(summary))
    return [`Plan ${plan} cannot succeed, and was refused. Nothing was ${verb}d.`, printableLines(reason ?? '')];
  if (approvedBy === undefined) return [`${describeState(summary)} Nothing was ${verb}d.`];
  return [
    describeEnding(summary),
    `${describeCounts(summary)}.${kind === 'gc' ? '' : ` Mover: ${mover}.`}`,
    ...reasons.map(({ status, files, reason: why }) => `  ${formatCount(files)} ${status}: ${printable(why)}`),
    ...(summary.canResume ? [`Once the cause is removed, \`ilm resume ${plan}\` goes on with it.`] : []),
    `Each ${nounOf(summary)}: ilm query "SELECT * FROM actions WHERE plan = '${plan}'"`,
  ];
}

/** Skipping is the plan working as it should. */
export function exitCodeOf({ state, done, failed, skipped }: TierSummary): 0 | 1 | 2 {
  if (state === 'done' && failed === 0) return 0;
  return done > 0 || (state === 'done' && skipped > 0) ? 2 : 1;
}

/** Sizes are exact numbers in JSON. */
export function tierJson(summary: TierSummary): object {
  const { bytes, planned } = summary;
  return {
    ...summary,
    outcome: outcomeOf(summary),
    bytes: BigInt(bytes),
    planned: { ...planned, bytes: BigInt(planned.bytes) },
  };
}

export function printTierSummary(summary: TierSummary, json?: boolean): void {
  process.exitCode = exitCodeOf(summary);
  if (json) printJson(tierJson(summary));
  else print(describeTier(summary).join('\n'));
}
