import { InputError } from '../../base/errors.js';

interface Field {
  title: string;
  low: number;
  high: number;
  names?: RegExp;
}

const FIELDS: Field[] = [
  { title: 'minute', low: 0, high: 59 },
  { title: 'hour', low: 0, high: 23 },
  { title: 'day of the month', low: 1, high: 31 },
  { title: 'month', low: 1, high: 12, names: /^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)$/i },
  { title: 'day of the week', low: 0, high: 7, names: /^(?:sun|mon|tue|wed|thu|fri|sat)$/i },
];
const SECOND: Field = { title: 'second', low: 0, high: 59 };
const YEAR: Field = { title: 'year', low: 2000, high: 2100 };
const LAYOUTS: Record<number, Field[]> = { 5: FIELDS, 6: [...FIELDS, YEAR], 7: [SECOND, ...FIELDS, YEAR] };
const SHORTHAND = /^@(?:yearly|annually|monthly|weekly|daily|midnight|hourly|every (?:[1-9]\d*[smhd])+)$/;

/** Checks a crontab's five fields, Temporal's forms with a year and a second, or a shorthand such as `@daily`. */
export function parseCron(text: string): string {
  const words = text.trim().split(/\s+/);
  const cron = words.join(' ');
  if (SHORTHAND.test(cron)) return cron;
  const layout = LAYOUTS[words.length];
  if (!layout) throw new InputError('It must be five cron fields such as "0 4 * * *", or "@daily" or "@every 6h".');
  for (const [at, field] of layout.entries()) {
    if (words[at]?.split(',').every((item) => isValidItem(item, field))) continue;
    throw new InputError(`It has "${words[at]}" as the ${field.title}, which runs from ${field.low} to ${field.high}.`);
  }
  return cron;
}

function isValidItem(item: string, { low, high, names }: Field): boolean {
  const [match, from, to = from] = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/[1-9]\d*)?$/.exec(item) ?? [];
  const isValue = (text?: string): boolean =>
    text === undefined ||
    (/^\d+$/.test(text) ? Number(text) >= low && Number(text) <= high : names?.test(text) === true);
  return match !== undefined && isValue(from) && isValue(to) && !(Number(from) > Number(to));
}

/** Given both a day of the month and a day of the week, cron fires on either, and Temporal only when both match. */
export function temporalExpressions(cron: string): string[] {
  const words = cron.split(' ');
  const [day, weekday] = words.length === 7 ? [3, 5] : [2, 4];
  if (cron.startsWith('@') || [day, weekday].some((at) => words[at]?.startsWith('*'))) return [cron];
  return [words.with(day, '*').join(' '), words.with(weekday, '*').join(' ')];
}
