// Globs for paths, as regular expressions that JavaScript (flags `su`) and DuckDB read alike.
import { InputError } from '../errors.js';

const MAX_GLOB_LENGTH = 1024;
/** Each star multiplies the work that a hostile file name can cause. */
const MAX_STARS = 6;

export const escapeRegex = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

// An escaped character, a run of whole names, a run of stars, a set, or any other character.
const TOKEN = /\\.|(?<=^|\/)\*\*\/|\*+|\[[!^]?\]?[^\]]*\]|./gsu;

/** `*`, `?` and `[a-z]` stay within a name, `**` crosses slashes, and a backslash takes the next character as it is. */
export function globToRegex(glob: string): string {
  const refuse = (problem: string): never => {
    throw new InputError(`The pattern "${glob.slice(0, 80)}" ${problem}.`);
  };
  if (glob.length > MAX_GLOB_LENGTH) refuse(`is longer than ${MAX_GLOB_LENGTH} characters`);
  const tokens: string[] = glob.match(TOKEN) ?? [];
  if (tokens.filter((token) => token.startsWith('*')).length > MAX_STARS) refuse(`has more than ${MAX_STARS} stars`);
  if (tokens.includes('[')) refuse('has a [ without a ]. Write \\[ for the character itself');
  const source = tokens.map(translate).join('');
  try {
    new RegExp(source, 'su');
  } catch {
    refuse('has a set in [ ] whose range runs backwards');
  }
  return source;
}

/** Returns a glob for the paths below a directory, if it is valid. */
export function checkPathGlob(glob: string): string {
  if (/^\.?\/*$|(^|\/)\.\.(\/|$)/.test(glob))
    throw new InputError(`The pattern "${glob.slice(0, 80)}" names nothing below the scanned directory.`);
  globToRegex(glob);
  return glob;
}

function translate(token: string): string {
  if (token === '**/') return '(?:.*/)?';
  if (token.startsWith('*')) return token === '*' ? '[^/]*' : '.*';
  if (token === '?') return '[^/]';
  if (token.startsWith('[')) {
    const members = token.slice(1, -1);
    const isNegated = /^[!^]./s.test(members);
    const listed = members.slice(Number(isNegated)).replace(/[\\[\]^]/g, '\\$&');
    return isNegated ? `[^${listed.replace(/-$/, '\\-')}/]` : `[${listed}]`;
  }
  return escapeRegex(token.replace(/^\\(?=.)/s, ''));
}
