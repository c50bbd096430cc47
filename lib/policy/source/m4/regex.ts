// m4's regular expressions, which are those of Emacs: \( \) and \| are operators, and ( ) | { } are plain.
import { Script } from 'node:vm';
import { excerpt, fail, type Place } from '../diagnostic.js';

const ESCAPES: Record<string, string> = {
  '(': '(',
  ')': ')',
  '|': '|',
  '<': '\\b(?=\\w)',
  '>': '\\b(?<=\\w)',
  '`': '(?<![^])',
  "'": '(?![^])',
  s: '[ \\t-\\r]',
  S: '[^ \\t-\\r]',
};

const TIMEOUT_MS = 2000;
const RUN = new Script('work()');

const plain = (char: string): string => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`;

function translate(pattern: string): string {
  const parts: string[] = pattern.match(/\\.|\[\^?\]?[^\]]*\]|[*+?]+|./gs) ?? [];
  const startsBranch = (at: number): boolean => at === 0 || /^\\[(|]$/.test(parts[at - 1] ?? '');
  const translated = parts.map((part, at) => {
    const [first = '', second = ''] = part;
    if (part === '\\' || part === '[') return part;
    if (first === '\\') return ESCAPES[second] ?? (/[wWbB1-9]/.test(second) ? part : plain(second));
    if (first === '[') return `[${part.slice(1, -1).replace(/[\\\]]/g, plain)}]`;
    if (part === '.') return '[^\\n]';
    if (part === '^' && startsBranch(at)) return '(?<![^\\n])';
    if (part === '$' && /^(\\[)|])?$/.test(parts[at + 1] ?? '')) return '(?![^\\n])';
    if (!/[*+?]/.test(first)) return plain(first);
    const isFirst = startsBranch(at) || (parts[at - 1] === '^' && startsBranch(at - 1));
    return isFirst ? plain(first) + repetition(part.slice(1)) : repetition(part);
  });
  return translated.join('');
}

/** `+?` is two repetitions here, and never a lazy one. */
function repetition(signs: string): string {
  return new Set(signs).size > 1 ? '*' : signs.slice(0, 1);
}

/** The matches in a string of bytes, each the longest at its place. */
export function findMatches(text: string, pattern: string, at: Place, most: number): RegExpExecArray[] {
  const source = translate(pattern);
  const work = (): RegExpExecArray[] => {
    const regex = new RegExp(source, 'g');
    const matches: RegExpExecArray[] = [];
    for (let found = regex.exec(text); found; found = matches.length < most ? regex.exec(text) : null) {
      const match = source.includes('|') ? longest(source, found) : found;
      matches.push(match);
      regex.lastIndex = match.index + Math.max(match[0].length, 1);
    }
    return matches;
  };
  try {
    return RUN.runInNewContext({ work }, { timeout: TIMEOUT_MS });
  } catch (error) {
    const subject = `The m4 pattern ${excerpt(pattern)}`;
    if (!(error instanceof SyntaxError))
      fail(at, `${subject} takes more than the limit of ${TIMEOUT_MS / 1000} seconds.`, 'Simplify it.', 'limit');
    return fail(at, `${subject} is not valid.`, 'Write groups as \\( \\), and put the pattern in brackets.');
  }
}

/** JavaScript takes the first alternative that matches. */
function longest(source: string, match: RegExpExecArray): RegExpExecArray {
  for (let best = match; ; ) {
    const longer = new RegExp(`(?:${source})(?<=[^]{${best.index + best[0].length + 1}})`, 'y');
    longer.lastIndex = best.index;
    const next = longer.exec(best.input);
    if (!next) return best;
    best = next;
  }
}

/** `\&` and `\0` are the match, and `\1` to `\9` its groups. */
export function replacementFor(match: RegExpExecArray, replacement: string): string {
  return replacement.replace(/\\(.?)/gs, (_, char: string) => {
    return /[&\d]/.test(char) ? (match[char === '&' ? 0 : Number(char)] ?? '') : char;
  });
}
