import { isDate } from '../../base/text/dates.js';
import { excerpt, fail } from '../source/diagnostic.js';
import type { Syntax } from '../syntax/expression.js';
import { type Expr, literal } from './expr.js';

export function numberLiteral(syntax: Syntax): Expr {
  const { value, at } = syntax;
  if (/^\d{1,20}$/.test(value) && BigInt(value) < 2n ** 64n) return literal('integer', BigInt(value), syntax);
  if (!Number.isFinite(Number(value))) fail(at, `${excerpt(value)} is too large a number.`, 'Use a smaller one.');
  return literal('float', Number(value), syntax);
}

/** `-M` reaches into strings too, so a lone word where a number or a date belongs is a name that has no value yet. */
function placeholder(text: string, syntax: Syntax, expected: string, example: string): Expr {
  if (/^[A-Za-z_]\w*$/.test(text)) return { kind: 'unknown', type: 'any', name: text, syntax };
  return fail(syntax.at, `'${excerpt(text)}' is not ${expected}.`, `Write it like ${example}.`);
}

export function timeLiteral(text: string, syntax: Syntax): Expr {
  const match = /^(\d{4})-(\d\d?)-(\d\d?)(?:[ T@-](\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:\.(\d{1,9}))?)?)?$/.exec(
    text.trim(),
  );
  const [, year, month = '', day = '', hours = 0, minutes = 0, seconds = 0, fraction = ''] = match ?? [];
  const date = `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}`;
  if (!isDate(date) || Number(hours) > 23 || Number(minutes) > 59 || Number(seconds) > 59) {
    return placeholder(text, syntax, 'a date', "'2024-03-09' or '2024-03-09 07:05:01'");
  }
  const second = Date.parse(date) / 1000 + Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return literal('timestamp', BigInt(second) * 1_000_000n + BigInt(fraction.padEnd(6, '0').slice(0, 6)), syntax);
}

export const UNIT_MICROS: Readonly<Record<string, bigint>> = {
  SECOND: 1_000_000n,
  MINUTE: 60_000_000n,
  HOUR: 3_600_000_000n,
  DAY: 86_400_000_000n,
  WEEK: 604_800_000_000n,
};

export function intervalLiteral(text: string, unit: bigint, syntax: Syntax): Expr {
  const match = /^([+-]?\d{1,15})(?:\.(\d{1,6}))?$/.exec(text.trim());
  if (!match) return placeholder(text, syntax, 'a number', "INTERVAL '30' DAYS");
  return literal('interval', (BigInt(match[1] + (match[2] ?? '').padEnd(6, '0')) * unit) / 1_000_000n, syntax);
}

const BRACKETS = /\\.|\[\^?\]?(?:\[:\w+:\]|[^\]])*\]/gs;

/** Back-references and the edges of words and of the text, which DuckDB lacks or would read as plain characters. */
export function needsGnuRegex(pattern: string): boolean {
  return pattern.match(BRACKETS)?.some((part) => /^\\[1-9<>`']/.test(part)) ?? false;
}

/** Checks a POSIX extended expression and respells it for DuckDB, where a backslash in brackets is not literal. */
export function regexLiteral(pattern: string, syntax: Syntax): Expr {
  const reject = (cause: string): never =>
    fail(
      syntax.at,
      `The regular expression is not valid: ${cause}.`,
      'Write it as for grep -E, with doubled brackets: [[a-z]].',
    );
  if (pattern.length > 4096) reject('it is longer than 4096 characters');
  const outline = pattern.replace(BRACKETS, 'x');
  try {
    new RegExp(outline);
  } catch (error) {
    reject((error as Error).message.replace(/^.*: /s, '').toLowerCase());
  }
  const respelled = pattern.replace(BRACKETS, (part) => (part.startsWith('[') ? part.replaceAll('\\', '\\\\') : part));
  return literal('string', respelled, syntax);
}
