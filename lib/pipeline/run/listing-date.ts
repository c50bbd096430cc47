import { basename, dirname } from 'node:path';
import { InputError } from '../../base/errors.js';
import { isDate } from '../../base/text/dates.js';

/** The date in a listing's name. In rc-gpfs's layout, the run's folder has it for the chunks. */
export function listingDate(listing: string): string {
  const folder = listing.split('/').findLast((name) => name.startsWith('list-policy_'));
  const parent = basename(listing) === 'chunks' ? basename(dirname(listing)) : undefined;
  for (const name of [basename(listing), folder ?? parent ?? '']) {
    // A job id can look like a date without dashes.
    const dates = [...name.replace(/slurm-\d+/, '').matchAll(/(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)/g)];
    const date = dates.map(([, year, , month, day]) => `${year}-${month}-${day}`).findLast(isDate);
    if (date) return date;
  }
  throw new InputError(`The name of ${listing} holds no date. Give the day of the scan with --acq YYYY-MM-DD.`);
}
