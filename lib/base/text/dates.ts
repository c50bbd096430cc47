import { InputError } from '../errors.js';

export function isDate(text: string): boolean {
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return false;
  const date = new Date(`${text}T00:00:00Z`);
  return !Number.isNaN(date.getTime()) && date.toISOString().startsWith(text);
}

export function parseDate(text: string): string {
  if (!isDate(text)) throw new InputError(`"${text}" is not a date. Write it as YYYY-MM-DD.`);
  return text;
}

/** Reads a bare date or a date and time, UTC unless it has an offset. `@` may separate the two, as in GPFS. */
export function parseTime(text: string): Date {
  const match = /^(\d{4}-\d\d-\d\d)(?:[T @](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)\s*(Z|[+-]\d\d:?\d\d)?)?$/i.exec(text.trim());
  const time = match && isDate(match[1] ?? '') && new Date(`${match[1]}T${match[2] ?? '00:00'}${match[3] ?? 'Z'}`);
  if (time && !Number.isNaN(time.getTime())) return time;
  throw new InputError(`"${text}" is not a time. Write it as YYYY-MM-DD or YYYY-MM-DDTHH:MM:SS.`);
}

/** The calendar day of `time` in an IANA zone, UTC by default. */
export function dayOf(time: Date, timeZone?: string): string {
  if (timeZone === undefined) return time.toISOString().slice(0, 10);
  return new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short' }).format(time);
}
