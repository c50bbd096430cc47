import { InputError } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/text/names.js';
import { findReading } from '../../../lib/store/quotas/reading.js';
import type { SnapshotName } from '../../../lib/store/snapshot/paths.js';
import { note } from '../../shared/output.js';

/** Says what went wrong when the quotas of these days were read. Gives the days that have no reading at all. */
export function warnOfQuotas(data: string, days: SnapshotName[]): SnapshotName[] {
  return days.filter((day) => {
    try {
      const reading = findReading(data, day);
      for (const warning of reading?.warnings ?? []) note(`warning: ${printable(warning)}`);
      return reading === undefined;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      note(`warning: ${error.message}`);
      return false;
    }
  });
}
