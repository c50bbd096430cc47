// The built-ins that compute with text and numbers. m4 counts bytes, so these work on strings of bytes.
import { decodeKeepingStrayBytes } from '../../../base/text/stray-bytes.js';
import { isFileAttribute } from '../../typing/attributes.js';
import { excerpt, fail, type Place } from '../diagnostic.js';
import { LIMITS } from '../limits.js';
import { charsAt, refuseStrayBytes, textOf } from '../m4-input.js';
import { evaluate } from './eval.js';
import { format } from './format.js';
import { findMatches, replacementFor } from './regex.js';
import type { Builtin, M4State } from './state.js';

type Compute = (args: string[], at: Place, state: M4State) => string | number | bigint;

const COMPUTED: Record<string, Compute> = {
  len: ([text = '']) => text.length,
  index: ([text = '', part = '']) => text.indexOf(part),
  substr: ([text = '', from = '', length], at) => {
    const start = wholeNumber(from, at);
    const count = length === undefined ? text.length : wholeNumber(length, at);
    return start < 0 || count < 0 ? '' : text.slice(start, start + count);
  },
  translit: ([text = '', from = '', to = '']) => {
    const [sources, targets] = [withRanges(from), withRanges(to)];
    return text.replace(/./gs, (char) => (sources.includes(char) ? targets.charAt(sources.indexOf(char)) : char));
  },
  regexp: ([text = '', pattern = '', replacement], at) => {
    const [match] = findMatches(text, pattern, at, 1);
    if (replacement === undefined) return match?.index ?? -1;
    return match ? replacementFor(match, replacement) : '';
  },
  patsubst: ([text = '', pattern = '', replacement = ''], at, { input }) => {
    let result = '';
    let copied = 0;
    for (const match of findMatches(text, pattern, at, LIMITS.expandedChars)) {
      result += text.slice(copied, match.index) + replacementFor(match, replacement);
      input.checkRoom(result.length, at);
      copied = match.index + match[0].length;
    }
    return result + text.slice(copied);
  },
  format,
  incr: ([text = ''], at) => evaluate(`${wholeNumber(text, at)} + 1`, at),
  decr: ([text = ''], at) => evaluate(`${wholeNumber(text, at)} - 1`, at),
  eval: ([text = '', radixText, widthText = ''], at) => {
    const [value, radix, width] = [evaluate(text, at), wholeNumber(radixText || '10', at), wholeNumber(widthText, at)];
    const size = Math.abs(Number(value));
    if (radix < 1 || radix > 36 || width < 0 || Math.max(width, radix === 1 ? size : 0) > LIMITS.expandedChars)
      fail(at, 'The radix or the width of eval is out of range.', 'Give a radix from 1 to 36, and a small width.');
    return (value < 0n ? '-' : '') + (radix === 1 ? '1'.repeat(size) : size.toString(radix)).padStart(width, '0');
  },
};

/** What an author who hands a file's attribute to one of these is likely to mean. */
const MEANT_IN_SQL: Record<string, string> = {
  substr: 'Write SUBSTR in capitals.',
  len: 'Write LENGTH.',
  index: 'Use LIKE or CountSubstr.',
  regexp: 'Write REGEX.',
  patsubst: 'Write REGEXREPLACE.',
  translit: 'Use LOWER or UPPER.',
};

export const STRING_BUILTINS: Record<string, Builtin> = Object.fromEntries(
  Object.entries(COMPUTED).map(([builtin, compute]) => [builtin, asBuiltin(builtin, compute)]),
);

function asBuiltin(builtin: string, compute: Compute): Builtin {
  return ({ name, args, at }, state) => {
    for (const arg of args) refuseStrayBytes(arg);
    const subject = textOf(args[0]);
    const suggestion = name === builtin && looksLikeSql(subject, name) ? MEANT_IN_SQL[name] : undefined;
    if (suggestion) {
      const message = `${name} in lower case is a macro of m4, so it works on the text ${excerpt(subject)} before any file is read.`;
      state.warnings.push({ at, code: 'm4', message, suggestion });
    }
    const bytes = args.map((arg) => Buffer.from(textOf(arg)).toString('latin1'));
    const result = decodeKeepingStrayBytes(Buffer.from(String(compute(bytes, at, state)), 'latin1'));
    state.input.checkRoom(result.length, at);
    return charsAt(result, suggestion ? { ...at, isMangled: true } : at);
  };
}

function looksLikeSql(text: string, builtin: string): boolean {
  const words = text.replace(/'[^']*'/g, '').match(/\w+/g) ?? [];
  const hasAttribute = words.some((word) => isFileAttribute(word.toUpperCase()) || /^(xattr|current_\w+)$/i.test(word));
  return hasAttribute || (builtin === 'substr' && text.startsWith("'"));
}

export function wholeNumber(text: string, at: Place): number {
  if (/^\s*(?:[+-]?\d{1,10})?$/.test(text)) return Number(text);
  return fail(
    at,
    `m4 needs a whole number here, and "${excerpt(text)}" is not one.`,
    'Give digits, with no blank after them.',
  );
}

/** `a-c` is `abc`, and `c-a` is `cba`. */
function withRanges(text: string): string {
  return text.replace(/(?<=(.))-(.)/gs, (_, first: string, last: string) => {
    const [from, to] = [first.charCodeAt(0), last.charCodeAt(0)];
    const codes = Array.from({ length: Math.abs(to - from) }, (_, at) => from + Math.sign(to - from) * (at + 1));
    return String.fromCharCode(...codes);
  });
}
