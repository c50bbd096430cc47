import { parse, TomlError } from 'smol-toml';
import type { z } from 'zod';
import { InputError } from '../base/errors.js';
import { hasStrayByte, showStrayBytes } from '../base/text/stray-bytes.js';
import { readTextWithStrayBytes } from '../base/text/text-file.js';
import { type Site, siteSchema } from './schema.js';

interface Mistake {
  key: PropertyKey[];
  message: string;
}

const MAX_MISTAKES = 10;
/** Finding a key's line takes a parse for each line of a value that spans many. */
const MAX_VALUE_LINES = 200;
const NOT_UTF8 = 'holds a byte that is not UTF-8, which only a comment may. Save the file as UTF-8';

export function readSiteFile(path: string): Site {
  const lines = readTextWithStrayBytes(path).split('\n');
  const document = parseLines(path, lines);
  const refuse = (mistakes: Mistake[]): InputError => new InputError(describeMistakes(path, lines, document, mistakes));
  const strays = keysWithStrayBytes(document, []);
  if (strays.length > 0) throw refuse(strays.map((key) => ({ key, message: NOT_UTF8 })));
  const { data: site, error } = siteSchema.safeParse(document);
  if (error) throw refuse(error.issues.flatMap((issue) => mistakesOf(issue, document)));
  const mistakes = crossCheck(site);
  if (mistakes.length > 0) throw refuse(mistakes);
  return site;
}

function parseLines(path: string, lines: string[]): unknown {
  try {
    return parse(lines.join('\n'));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = lines[error.line - 1] ?? '';
    const key = /^\s*([\w.-]{1,100})\s*=/.exec(line)?.[1];
    const cause = describeBadCharacter(line) ?? error.message.split('\n')[0];
    throw new InputError(`${path}:${error.line}: ${key ? `${key}: ` : ''}${cause}.`);
  }
}

/** Text from a web page or a word processor has characters that look right and are not. */
function describeBadCharacter(line: string): string | undefined {
  if (hasStrayByte(line.replace(/#.*/s, ''))) return `the line ${NOT_UTF8}`;
  const outsideStrings = line.replace(/"(?:[^"\\]|\\.)*"|'[^']*'|#.*/gs, '');
  if (/[‘’“”„]/.test(outsideStrings)) return 'the line has curly quotes. Write plain ones: "..."';
  const invisible = /(?! )[\p{Z}\p{Cf}]/u.exec(outsideStrings)?.[0].codePointAt(0);
  if (invisible === undefined) return undefined;
  const code = invisible.toString(16).toUpperCase().padStart(4, '0');
  return `the line has the invisible character U+${code}. Remove it, or write a plain space`;
}

function describeMistakes(path: string, lines: string[], document: unknown, mistakes: Mistake[]): string {
  return mistakes
    .slice(0, MAX_MISTAKES)
    .map((each) => ({ ...each, line: lineOf(lines, document, each.key) }))
    .sort((a, b) => a.line - b.line)
    .map(({ key, line, message }) => `${path}:${line}: ${showStrayBytes(key.join('.'))}: ${message}.`)
    .join('\n');
}

function keysWithStrayBytes(value: unknown, key: string[]): string[][] {
  if (typeof value === 'string') return hasStrayByte(value) ? [key] : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([name, inner]) =>
    hasStrayByte(name) ? [[...key, name]] : keysWithStrayBytes(inner, [...key, name]),
  );
}

function mistakesOf(issue: z.core.$ZodIssue, document: unknown): Mistake[] {
  const { path: key } = issue;
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.map((name) => ({
      key: [...key, name],
      message: 'unknown key. Check its spelling and its table',
    }));
  }
  if (issue.code === 'invalid_key') return [{ key, message: `the name ${issue.issues[0]?.message}` }];
  // One text may stand for a list of one, whose index the file does not have.
  if (key.at(-1) === 0 && !holds(document, key)) return mistakesOf({ ...issue, path: key.slice(0, -1) }, document);
  return [{ key, message: holds(document, key) ? issue.message.replace(/^Invalid input: /, '') : 'must be given' }];
}

/** Keys that refer to other keys. */
function crossCheck({ devices, schedules = {}, sudo }: Site): Mistake[] {
  const unlisted = (key: PropertyKey[], device: string): Mistake[] =>
    Object.hasOwn(devices, device)
      ? []
      : [{ key, message: `there is no [devices.${device}]. Add it, or correct the name` }];
  return [
    ...Object.entries(schedules).flatMap(([name, { device, policy, action }]) => [
      ...unlisted(['schedules', name, 'device'], device),
      ...(devices[name]?.schedule
        ? [{ key: ['schedules', name], message: `the schedule of [devices.${name}] has this name. Choose another` }]
        : []),
      ...(action && !policy ? [{ key: ['schedules', name, 'action'], message: 'needs a policy beside it' }] : []),
    ]),
    ...(sudo?.devices ?? []).flatMap((device) => unlisted(['sudo', 'devices'], device)),
  ];
}

function holds(document: unknown, [first, ...rest]: PropertyKey[]): boolean {
  if (first === undefined) return true;
  const isThere = typeof document === 'object' && document !== null && Object.hasOwn(document, first);
  return isThere && holds((document as Record<PropertyKey, unknown>)[first], rest);
}

/** The parser gives no positions, so this looks for the line from which on the file has the key, or else its table. */
function lineOf(lines: string[], document: unknown, key: PropertyKey[]): number {
  if (!holds(document, key)) return lineOf(lines, document, key.slice(0, -1));
  let low = 1;
  let high = lines.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(parseStart(lines, middle) ?? document, key)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The first lines, and as many more as it takes to end the value in which they stop. */
function parseStart(lines: string[], count: number): unknown {
  for (let end = count; end < count + MAX_VALUE_LINES; end++) {
    try {
      return parse(lines.slice(0, end).join('\n'));
    } catch {
      // The value goes on.
    }
  }
  return undefined;
}
