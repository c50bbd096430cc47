// What the site's [notify] is to hear of a plan.
import { counted, formatSize } from '../../base/text/units.js';
import { describeCounts, describeWait, nounOf, type TierSummary } from '../../pipeline/run/tier-summary.js';
import type { PlanNotice, TierPlan } from './types.js';

/** The reminder comes when this share of the time for approval is left. */
const LAST_SHARE = 1 / 4;
/** A shorter wait for a target needs nobody. */
const LONG_WAIT_MS = 15 * 60_000;

export function reminderTime({ createdAt, expiresAt }: TierPlan): number {
  const end = Date.parse(expiresAt);
  return Math.ceil(end - LAST_SHARE * (end - Date.parse(createdAt)));
}

/** Those that are due, whether or not they have been sent. A plan that was stopped fails its workflow, which tells. */
export function noticesOf(plan: TierPlan, summary: TierSummary): PlanNotice[] {
  const { id, device, state, files, bytes, expiresAt } = plan;
  if (state === 'done' && summary.failed > 0) {
    const commonest = summary.reasons.find(({ status }) => status === 'failed')?.reason;
    const message = `The plan ${id} has ended: ${describeCounts(summary)}. The commonest reason: ${commonest}`;
    return [{ event: summary.done > 0 ? 'warning' : 'failed', message }];
  }
  const { waitingFor } = summary;
  if (waitingFor && Date.now() - Date.parse(waitingFor.since) >= LONG_WAIT_MS) {
    const message = `The plan ${id} is ${describeWait(waitingFor)}, and will go on by itself. The last answer: ${waitingFor.reason}`;
    return [{ event: 'warning', key: `waiting since ${waitingFor.since}`, message }];
  }
  if (state !== 'waiting') return [];
  const verb = plan.kind === 'gc' ? 'delete' : [...new Set(plan.rules.map(({ action }) => action))].join(' or ');
  const what = `The plan ${id} to ${verb} ${counted(files, nounOf(plan))} (${formatSize(BigInt(bytes))}) of ${device}`;
  const until = `${expiresAt.slice(0, 16).replace('T', ' ')} UTC`;
  const warnings = plan.warnings.length > 0 ? ` with ${counted(plan.warnings.length, 'warning')}` : '';
  const next = `\`ilm plans ${id}\` shows it${warnings}, and \`ilm approve ${id}\` starts it.`;
  const notices: PlanNotice[] = [{ event: 'approval', message: `${what} waits for approval until ${until}. ${next}` }];
  if (Date.now() >= reminderTime(plan))
    notices.push({ event: 'expiring', message: `${what} expires at ${until}, unless it is approved. ${next}` });
  return notices;
}
