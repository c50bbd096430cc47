// The sentences above a report's figures.
import { counted, formatCount } from '../../base/text/units.js';
import type { ReportData, ScrubView } from './model.js';
import { longDay } from './wording.js';

/** Data that is at risk, or was not moved as planned. */
export function alarmsOf({ plan, scrub, tld }: ReportData): string[] {
  const alarms = scrub && scrub.faulty > 0 ? [faultSentence(scrub, tld === undefined)] : [];
  if (plan && (plan.failed > 0 || plan.state === 'failed')) {
    const counts = `${counted(plan.moved, 'file')} moved, ${formatCount(plan.skipped)} skipped, ${formatCount(plan.failed)} failed`;
    const hint = plan.id === undefined ? '' : ` \`ilm plans ${plan.id}\` gives the reasons.`;
    const fate =
      plan.moved + plan.skipped + plan.failed === 0 ? 'failed before it tried a file' : `has had failures: ${counts}`;
    alarms.push(`The plan of ${longDay(plan.createdAt)} ${fate}.${hint}`);
  }
  return alarms;
}

function faultSentence({ faulty, lost, mayHaveMore }: ScrubView, isForAdmin: boolean): string {
  const found = `Scrubs have found faults in the stored copies of ${mayHaveMore ? 'at least ' : ''}${counted(faulty, 'file')}.`;
  const loss = lost > 0 ? ` No good copy is left of ${formatCount(lost)}.` : '';
  return found + loss + (isForAdmin && faulty > lost ? ' `ilm scrub --repair` mends those that have a good copy.' : '');
}
