import { describeError, InputError } from '../../../base/errors.js';
import { parseSize } from '../../../base/text/units.js';
import { toByteString } from '../bytes.js';
import type { Entry, Place, Problems, Section } from './ini.js';

/** Throws an InputError that completes the sentence "<Keyword> ...". */
export type Parse<T> = (value: string) => T;

/** Reads the keywords of one section. Whatever is left unread at the end is reported. */
export class Fields {
  private readonly entries = new Map<string, Entry>();
  private readonly known = new Map<string, string>();

  constructor(
    private readonly section: Place & Pick<Section, 'entries'>,
    readonly problems: Problems,
  ) {
    for (const entry of section.entries) {
      const earlier = this.entries.get(entry.keyword.toLowerCase());
      if (earlier)
        problems.error(entry, `${entry.keyword} is already set on line ${earlier.line}. Keep one of the two.`);
      else this.entries.set(entry.keyword.toLowerCase(), entry);
    }
  }

  placeOf(keyword: string): Place {
    const { file, line } = this.entries.get(keyword.toLowerCase()) ?? this.section;
    return { file, line };
  }

  has(keyword: string): boolean {
    return Boolean(this.entries.get(keyword.toLowerCase())?.value);
  }

  /** An empty value counts as not set. */
  optional<T>(keyword: string, parse: Parse<T>): T | undefined {
    this.known.set(keyword.toLowerCase(), keyword);
    const entry = this.entries.get(keyword.toLowerCase());
    try {
      return entry?.value ? parse(entry.value) : undefined;
    } catch (error) {
      return this.problems.error(this.placeOf(keyword), `${keyword} ${describeError(error)}`);
    }
  }

  /** Gives `placeholder` after reporting, so that reading goes on and finds the other problems. */
  required<T>(keyword: string, parse: Parse<T>, placeholder: T): T {
    if (!this.has(keyword))
      this.problems.error(this.placeOf(keyword), `${keyword} is required. Add it to this section.`);
    return this.optional(keyword, parse) ?? placeholder;
  }

  /** A misspelt keyword is an error, since it may be one that guards data. */
  finish(where: string): void {
    for (const [name, entry] of this.entries) {
      if (this.known.has(name)) continue;
      const near = [...this.known].find(([known]) => isNear(known, name))?.[1];
      const remedy = near ? `Did you mean ${near}?` : 'Remove it; docs/ngenea-conf.md lists the keywords.';
      this.problems.error(entry, `${entry.keyword} is not a keyword of ${where}. ${remedy}`);
    }
  }
}

/** Whether two words differ only in a stretch of up to two letters. */
function isNear(a: string, b: string): boolean {
  let start = 0;
  let end = 0;
  const shorter = Math.min(a.length, b.length);
  while (start < shorter && a[start] === b[start]) start++;
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end++;
  return Math.max(a.length, b.length) - start - end <= 2;
}

export const text: Parse<string> = (value) => value;

/** For a value that goes into a header. It is not quoted back, in case it is a secret. */
export const word: Parse<string> = (value) => {
  if (/^[!-~]+$/.test(value)) return value;
  throw new InputError('must be plain ASCII without spaces or line breaks.');
};

export function oneOf<T extends string>(...choices: T[]): Parse<T> {
  return (value) => {
    const choice = choices.find((name) => name.toLowerCase() === value.toLowerCase());
    if (choice === undefined) throw new InputError(`must be one of ${choices.join(', ')}, not "${value}".`);
    return choice;
  };
}

export const flag: Parse<boolean> = (value) => {
  if (/^(true|yes|on|1)$/i.test(value)) return true;
  if (/^(false|no|off|0)$/i.test(value)) return false;
  throw new InputError(`must be True or False, not "${value}".`);
};

function inRange(number: number, value: string, minimum: number, maximum: number, noun: string): number {
  if (number >= minimum && number <= maximum) return number;
  const range = maximum === Number.MAX_SAFE_INTEGER ? `of ${minimum} or more` : `from ${minimum} to ${maximum}`;
  throw new InputError(`must be ${noun} ${range}, not "${value}".`);
}

export function integer(minimum: number, maximum: number = Number.MAX_SAFE_INTEGER): Parse<number> {
  return (value) =>
    inRange(/^[+-]?\d+$/.test(value) ? Number(value) : Number.NaN, value, minimum, maximum, 'a whole number');
}

export function byteCount(minimum: number, maximum: number = Number.MAX_SAFE_INTEGER): Parse<number> {
  return (value) => {
    const isSize = /^(\d+|\d+(\.\d+)?\s*[KMGT](i?B)?|\d+\s*B)$/i.test(value);
    const bytes = value === '-1' ? -1 : isSize ? parseSize(value) : Number.NaN;
    return inRange(bytes, value, minimum, maximum, 'a number of bytes');
  };
}

export const absolute: Parse<string> = (value) => {
  if (value.startsWith('/')) return value;
  throw new InputError(`must be an absolute path, not "${value}".`);
};

const POSIX_CLASSES: Record<string, string> = {
  alnum: 'A-Za-z0-9',
  alpha: 'A-Za-z',
  blank: ' \\t',
  cntrl: '\\x00-\\x1f\\x7f',
  digit: '0-9',
  graph: '!-~',
  lower: 'a-z',
  print: ' -~',
  punct: '!-/:-@\\[-`{-~',
  space: ' \\t-\\r',
  upper: 'A-Z',
  xdigit: '0-9A-Fa-f',
};

export interface Pattern {
  source: string;
  /** Matches bytes from the start of the text. A dot matches any byte, a newline too. */
  regex: RegExp;
}

export const pattern: Parse<Pattern> = (source) => {
  const bytes = toByteString(source).replace(/\[:([a-z]+):\]/g, (whole, name: string) => POSIX_CLASSES[name] ?? whole);
  try {
    return { source, regex: new RegExp(`^(?:${new RegExp(bytes).source})`, 's') };
  } catch (error) {
    throw new InputError(`is not a valid regular expression: ${describeError(error).split(': ').at(-1)}.`);
  }
};
