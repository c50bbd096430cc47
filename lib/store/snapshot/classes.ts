// The classes of age, size and HSM state that `du`, the report and the roll-ups share.

import { sqlName } from '../../base/sql.js';
import { addDays } from '../../base/text/days.js';
import type { Attribute } from './columns.js';

/** Which time gives a file's age. `use` is the later of two, since many mounts do not keep access times. */
export const CLOCKS = {
  use: ['access', 'modify'],
  access: ['access'],
  modify: ['modify'],
  create: ['create'],
  change: ['change'],
} as const satisfies Record<string, readonly Attribute[]>;

export type Clock = keyof typeof CLOCKS;

/** A class runs from its `from` up to that of the next. */
export interface Class {
  from: number;
  label: string;
}

export const AGE_CLASSES: Class[] = [
  { from: 0, label: 'under 1 week' },
  { from: 7, label: '1-4 weeks' },
  { from: 30, label: '1-3 months' },
  { from: 90, label: '3-6 months' },
  { from: 180, label: '6-12 months' },
  { from: 365, label: '1-2 years' },
  { from: 730, label: '2-5 years' },
  { from: 1825, label: 'over 5 years' },
];

/** The age from which the report calls a file cold, unless the site says otherwise. */
export const DEFAULT_COLD_DAYS = 180;

export const SIZE_CLASSES: Class[] = [
  { from: 0, label: 'under 4 KiB' },
  { from: 2 ** 12, label: '4-64 KiB' },
  { from: 2 ** 16, label: '64 KiB-1 MiB' },
  { from: 2 ** 20, label: '1-16 MiB' },
  { from: 2 ** 24, label: '16-256 MiB' },
  { from: 2 ** 28, label: '256 MiB-4 GiB' },
  { from: 2 ** 32, label: '4-64 GiB' },
  { from: 2 ** 36, label: 'over 64 GiB' },
];

export const HSM_STATE_SQL = `CASE WHEN contains(misc, 'V') THEN 'migrated' WHEN contains(misc, 'M') THEN 'premigrated'
  WHEN misc IS NOT NULL THEN 'resident' END`;

export function timeSql(clock: Clock): string {
  return `greatest(${CLOCKS[clock].map(sqlName).join(', ')})`;
}

/** True for a file that is `days` old or older on the day `acq`. Ages count midnights, as DAYS() does in a policy. */
export function isOlderSql(clock: Clock, acq: string, days: number): string {
  return `${timeSql(clock)} < TIMESTAMP '${addDays(acq, 1 - days)}'`;
}

/** The index in AGE_CLASSES, or null. */
export function ageClassSql(clock: Clock, acq: string): string {
  return AGE_CLASSES.slice(1)
    .map(({ from }) => `(${isOlderSql(clock, acq, from)})::TINYINT`)
    .join(' + ');
}

/** The index in SIZE_CLASSES, or null. */
export const SIZE_CLASS_SQL: string = SIZE_CLASSES.slice(1)
  .map(({ from }) => `(size >= ${from})::TINYINT`)
  .join(' + ');
