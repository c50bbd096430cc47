import { printable } from '../../../lib/base/text/names.js';
import { findIntactReading } from '../../../lib/store/quotas/reading.js';
import type { SnapshotName } from '../../../lib/store/snapshot/paths.js';
import { note } from '../../shared/output.js';

/** Says what went wrong when the quotas of these days were read. Gives the days that have no reading. */
export function warnOfQuotas(data: string, days: SnapshotName[]): SnapshotName[] {
  const warn = (message: string): void => note(`warning: ${printable(message)}`);
  return days.filter((day) => {
    const reading = findIntactReading(data, day, warn);
    reading?.warnings.forEach(warn);
    return reading === undefined;
  });
}
