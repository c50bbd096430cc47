import { printable } from '../../../lib/base/text/names.js';
import { counted } from '../../../lib/base/text/units.js';
import { findIntactReading } from '../../../lib/store/quotas/reading.js';
import type { SnapshotName } from '../../../lib/store/snapshot/paths.js';
import { note } from '../../shared/output.js';

const MAX_DAYS_NAMED = 5;

/** Says what went wrong when the quotas of these days were read. Gives the days that have no reading. */
export function warnOfQuotas(data: string, days: SnapshotName[]): SnapshotName[] {
  const warn = (message: string): void => note(`warning: ${printable(message)}`);
  return days.filter((day) => {
    const reading = findIntactReading(data, day, warn);
    reading?.warnings.forEach(warn);
    return reading === undefined;
  });
}

/** The same for a history, in a few lines for each device. `days` are oldest first. */
export function warnOfQuotaHistory(data: string, days: SnapshotName[]): void {
  for (const device of new Set(days.map((day) => day.device))) {
    const failed: string[] = [];
    const doubtful: string[] = [];
    const unread: string[] = [];
    for (const { acq } of days.filter((day) => day.device === device)) {
      const reading = findIntactReading(data, { device, acq });
      if (!reading) unread.push(acq);
      else if (!reading.quotas) failed.push(acq);
      else if (reading.warnings.length > 0) doubtful.push(acq);
    }
    const warn = (what: string, some: string[]): void => {
      if (some.length === 0) return;
      const last = findIntactReading(data, { device, acq: some.at(-1) ?? '' })?.warnings.join(' ');
      note(
        `warning: quota_history ${what} ${device} on ${someDays(some)}. On the last of these: ${printable(last ?? '')}`,
      );
    };
    warn("lacks GPFS's quotas of", failed);
    warn('has a reading with warnings for', doubtful);
    if (unread.length > 0) note(`note: No quotas were read from GPFS for ${device} on ${someDays(unread)}.`);
  }
}

function someDays(days: string[]): string {
  const earlier = days.length - MAX_DAYS_NAMED;
  return days.slice(-MAX_DAYS_NAMED).join(', ') + (earlier > 0 ? ` and ${counted(earlier, 'earlier day')}` : '');
}
