import type { ByteString } from '../bytes.js';
import type { Pattern } from './fields.js';

const TOKEN = /\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?(?::|<\w+>)|\{\d+,?\d*\}|./gs;
const CHARACTERS = [...'xX0_-./ '];
const MAX_SAMPLES = 64;
const MAX_DEPTH = 32;

/** A few texts that a pattern matches, one for each of its alternatives. The checks try the naming rules on them. */
export function samplesOf({ regex }: Pattern): ByteString[] {
  const tokens = [...(regex.source.match(TOKEN) ?? [])].reverse();
  return alternatives(tokens, 0).filter((sample) => regex.test(sample));
}

function alternatives(tokens: string[], depth: number): string[] {
  const finished: string[] = [];
  let current = [''];
  for (let token = tokens.pop(); token !== undefined && token !== ')' && depth < MAX_DEPTH; token = tokens.pop()) {
    if (token === '|') {
      finished.push(...current);
      current = [''];
      continue;
    }
    const choices = token.startsWith('(') ? alternatives(tokens, depth + 1) : [character(token)];
    const repeat = /^[*+?]$|^\{(\d+)/.exec(tokens.at(-1) ?? '');
    if (repeat) tokens.pop();
    const times = Math.min(Number(repeat?.[1] ?? 1), 16);
    current = current
      .flatMap((head) => choices.map((tail) => (head + tail.repeat(times)).slice(0, 4096)))
      .slice(0, MAX_SAMPLES);
  }
  return [...finished, ...current].slice(0, MAX_SAMPLES);
}

function character(token: string): string {
  if (/^[$^?]$/.test(token)) return '';
  if (!/^(\.|\[.+|\\\w)$/s.test(token)) return token.at(-1) ?? '';
  try {
    const set = new RegExp(token);
    return [...CHARACTERS, ...token].find((char) => set.test(char)) ?? 'x';
  } catch {
    return 'x';
  }
}
