import { hasStrayByte } from '../../base/text/stray-bytes.js';
import { fail, type Place } from '../source/diagnostic.js';
import { type Char, refuseStrayBytes, textOf } from '../source/m4-input.js';

export interface Token {
  kind: 'word' | 'number' | 'string' | 'symbol' | 'end';
  /** As written, quotes included. */
  text: string;
  /** A word in upper case, or a string's content. */
  value: string;
  at: Place;
  followsSpace: boolean;
  /** m4 took a pair of brackets out of this string. */
  lostBrackets?: boolean;
}

const PATTERNS: [Token['kind'], RegExp][] = [
  ['number', /(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?(?![\w.])/iy],
  ['word', /\w+/y],
  ['symbol', /\|\||\*\*|[<>!=]=|<>|[-+*/%(),=<>;.]/y],
];

const HINTS: [RegExp, string][] = [
  [/#/, 'Write comments as /* ... */.'],
  [/\$/, 'If this is a shell variable, use a bare name and give its value with -M name=value.'],
  [/[‘’“”`´]/, "Use plain single quotes: '...'."],
  [/[&|!]/, 'Write AND, OR or NOT; || joins strings.'],
];

/** Splits expanded text into tokens. `start` is blamed if there are none. */
export function tokenize(chars: Char[], start: Place): Token[] {
  const text = textOf(chars);
  const placeAt = (offset: number): Place => chars[offset] ?? start;
  const tokens: Token[] = [];
  let end = 0;
  let offset = skipBlank(text, 0, placeAt);
  while (offset < text.length) {
    const token = readToken(text, offset, placeAt(offset), offset > end) ?? unreadable(chars, text, offset, tokens);
    end = offset + token.text.length;
    tokens.push(token);
    if (token.kind === 'string') {
      token.lostBrackets = hasLostBrackets(chars.slice(offset, end));
      if (hasStrayByte(token.text) && token.text.includes('/*')) blameRunOnString([token]);
    }
    offset = skipBlank(text, end, placeAt);
  }
  const last = placeAt(end - 1);
  const at = { ...last, offset: Math.min(last.offset + 1, last.source.text.length) };
  return [...tokens, { kind: 'end', text: '', value: '', at, followsSpace: true }];
}

function skipBlank(text: string, from: number, placeAt: (offset: number) => Place): number {
  for (let offset = from; ; ) {
    if (/\s/.test(text[offset] ?? '')) offset++;
    else if (!text.startsWith('/*', offset)) return offset;
    else {
      const close = text.indexOf('*/', offset + 2);
      if (close < 0) fail(placeAt(offset), 'This comment is never closed.', 'End it with */.');
      offset = close + 2;
    }
  }
}

function readToken(text: string, offset: number, at: Place, followsSpace: boolean): Token | undefined {
  const first = text[offset];
  if (first === "'" || first === '"') {
    let close = text.indexOf(first, offset + 1);
    while (close >= 0 && text[close + 1] === first) close = text.indexOf(first, close + 2);
    if (close < 0) return undefined;
    const value = text.slice(offset + 1, close).replaceAll(first + first, first);
    return { kind: 'string', text: text.slice(offset, close + 1), value, at, followsSpace };
  }
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = offset;
    const found = pattern.exec(text)?.[0];
    if (found) return { kind, text: found, value: found.toUpperCase(), at, followsSpace };
  }
  return undefined;
}

/** One missing quote turns the text up to the next quote into a string, and the trouble shows only after it. */
export function blameRunOnString(tokens: readonly Token[]): void {
  const runOn = tokens.find(({ kind, text }) => kind === 'string' && text.includes('\n'));
  if (runOn) fail(runOn.at, 'This string is not closed on its line.', 'Add the closing quote.');
}

function unreadable(chars: Char[], text: string, offset: number, before: Token[]): never {
  blameRunOnString(before);
  const at = chars[offset] as Char;
  const first = String.fromCodePoint(text.codePointAt(offset) ?? 0);
  refuseStrayBytes(chars.slice(offset, offset + first.length));
  if (/['"]/.test(first))
    fail(at, 'This string is never closed.', "Add the closing quote. A quote inside a string is written ''.");
  const hint = HINTS.find(([pattern]) => pattern.test(first))?.[1] ?? 'Remove it, or put it in a quoted string.';
  return fail(at, `The character ${first} has no meaning here.`, hint);
}

function hasLostBrackets(chars: Char[]): boolean {
  const followsBracket = ({ source, offset }: Char): boolean => source.text[offset - 1] === '[';
  return !chars.some(({ char }) => char === '[') && chars.slice(1).some(followsBracket);
}

/** Tokens as one line of text. */
export function joinTokens(tokens: readonly Token[]): string {
  return tokens.map((token, index) => (index > 0 && token.followsSpace ? ' ' : '') + token.text).join('');
}
