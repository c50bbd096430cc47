import { parse, TomlError } from 'smol-toml';
import type { z } from 'zod';
import { InputError } from '../base/errors.js';
import { readTextFile } from '../base/text/text-file.js';
import { type Site, siteSchema } from './schema.js';

interface Mistake {
  key: PropertyKey[];
  message: string;
}

const MAX_MISTAKES = 10;
/** Finding a key's line takes a parse for each line of a value that spans many. */
const MAX_VALUE_LINES = 200;

export function readSiteFile(path: string): Site {
  const text = readTextFile(path);
  const lines = text.split('\n');
  let document: unknown;
  try {
    document = parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const key = /^\s*([\w.-]{1,100})\s*=/.exec(lines[error.line - 1] ?? '')?.[1];
    throw new InputError(`${path}:${error.line}: ${key ? `${key}: ` : ''}${error.message.split('\n')[0]}.`);
  }
  const { data: site, error } = siteSchema.safeParse(document);
  const mistakes = site ? crossCheck(site) : error.issues.flatMap((issue) => mistakesOf(issue, document));
  if (site && mistakes.length === 0) return site;
  const located = mistakes.slice(0, MAX_MISTAKES).map((each) => ({ ...each, line: lineOf(lines, document, each.key) }));
  located.sort((a, b) => a.line - b.line);
  throw new InputError(
    located.map(({ key, line, message }) => `${path}:${line}: ${key.join('.')}: ${message}.`).join('\n'),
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
  let [low, high] = [1, lines.length];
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
