// Arithmetic on days written as YYYY-MM-DD.
import { InputError } from '../errors.js';
import { isDate } from './dates.js';

const DAY_MS = 86_400_000;
const UNIT_DAYS: Record<string, number> = { d: 1, w: 7, m: 30, y: 365 };
const MAX_DAYS = 365_000;

export function addDays(day: string, count: number): string {
  return new Date(Date.parse(day) + count * DAY_MS).toISOString().replace(/T.*/, '');
}

export function daysBetween(earlier: string, later: string): number {
  return Math.round((Date.parse(later) - Date.parse(earlier)) / DAY_MS);
}

/** Reads `90`, `90d`, `12w`, `6m` or `2y` as a number of days. */
export function parseDays(text: string): number {
  const match = /^(\d+)\s*(d(?:ays?)?|w(?:eeks?)?|m(?:onths?)?|y(?:ears?)?)?$/.exec(text.trim().toLowerCase());
  const days = match && Number(match[1]) * (UNIT_DAYS[match[2]?.[0] ?? 'd'] ?? 1);
  if (days !== null && days <= MAX_DAYS) return days;
  throw new InputError(`"${text}" is not an age of up to 1,000 years. Write it like 90d, 12w, 6m or 2y.`);
}

/** A number of days, or a date. */
export type Age = number | string;

export function parseAge(text: string): Age {
  return isDate(text) ? text : parseDays(text);
}

/** The least age on `acq` of what is older than `age`. What is older than a date lies before that date. */
export function ageInDays(age: Age, acq: string): number {
  return typeof age === 'number' ? age : daysBetween(age, acq) + 1;
}

/** A day so far ahead that its date must be a slip. */
export function isFarFuture(day: string): boolean {
  return Date.parse(day) > Date.now() + 60 * DAY_MS;
}
