// Phrases that the top of the page and its tables share. This needs nothing from Node.
import { formatGrowth } from '../format.js';
import type { Forecast } from './model.js';

const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

/** "3 Feb". */
export function shortDay(day: string): string {
  return `${Number(day.slice(8, 10))} ${MONTHS[Number(day.slice(5, 7)) - 1]}`;
}

/** "3 Feb 2026". */
export function longDay(day: string): string {
  return `${shortDay(day)} ${day.slice(0, 4)}`;
}

export function describeForecast({ outcome, date = '' }: Forecast): string {
  return {
    fills: longDay(date),
    full: 'Already full',
    distant: 'Not in 10 years',
    'not growing': 'Not growing',
    'no limit': 'No limit known',
    'too little history': 'Too little history',
  }[outcome];
}

export function describeRate(rate: number): string {
  return `${formatGrowth(rate)} a day`;
}
