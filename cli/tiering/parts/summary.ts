import { counted, formatCount, formatSize } from '../../../lib/base/text/units.js';
import type { TierSummary } from '../../../lib/pipeline/run/tier-summary.js';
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
  return `Plan ${plan} ${HEADLINES[state]}.${reason ? ` ${reason}` : ''}`;
}

export function describeTier(summary: TierSummary): string[] {
  const { plan, planned, done, bytes, skipped, failed, waiting, untried, reasons, mover, approvedBy } = summary;
  if (planned.files === 0) return [`Plan ${plan} has no file to move.`];
  if (approvedBy === undefined) return [`${describeState(summary)} Nothing was moved.`];
  const counts = [
    `${counted(done, 'file')} done (${formatSize(BigInt(bytes))})`,
    `${formatCount(skipped)} skipped`,
    `${formatCount(failed)} failed`,
    waiting > 0 && `${formatCount(waiting)} in cold storage`,
    untried > 0 && `${formatCount(untried)} not tried`,
  ];
  return [
    describeState(summary),
    `${counts.filter(Boolean).join(', ')}. Mover: ${mover}.`,
    ...reasons.map(({ status, files, reason }) => `  ${formatCount(files)} ${status}: ${reason}`),
    `Each file: ilm query "SELECT * FROM actions WHERE plan = '${plan}'"`,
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
  return { ...summary, bytes: BigInt(bytes), planned: { ...planned, bytes: BigInt(planned.bytes) } };
}

export function printTierSummary(summary: TierSummary, json?: boolean): void {
  process.exitCode = exitCodeOf(summary);
  if (json) printJson(tierJson(summary));
  else print(describeTier(summary).join('\n'));
}
