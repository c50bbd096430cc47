// The built-ins that steer input and output.
import { existsSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { describeError } from '../../../base/errors.js';
import { readTextWithStrayBytes } from '../../../base/text/text-file.js';
import { fail, positionOf } from '../diagnostic.js';
import { LIMITS } from '../limits.js';
import { type Char, charsAt, charsOfSource, refuseStrayBytes, textOf } from '../m4-input.js';
import { type Builtin, type Call, type M4State, quoteAll, silent } from './state.js';
import { wholeNumber } from './strings.js';

export const STREAM_BUILTINS: Record<string, Builtin> = {
  include: (call, state) => readIncluded(call, state, false),
  sinclude: (call, state) => readIncluded(call, state, true),
  dnl: silent(dropLine),
  divert: silent(({ args, at }, state) => {
    state.diversion = wholeNumber(textOf(args[0]), at);
  }),
  divnum: ({ at }, { diversion }) => charsAt(String(diversion), at),
  undivert: silent(undivert),
  m4wrap: silent(({ args, at }, { wrapped }) =>
    wrapped.push(args.flatMap((arg, index) => (index > 0 ? [...charsAt(' ', at), ...arg] : arg))),
  ),
  m4exit: silent(exit),
  __file__: ({ at }, { quotes }) => quoteAll([charsAt((at.via ?? at).source.file, at)], quotes, at),
  __line__: ({ at }) => charsAt(String(positionOf(at.via ?? at).line), at),
};

function readIncluded({ args, at }: Call, { files }: M4State, isOptional: boolean): Char[] | undefined {
  refuseStrayBytes(args[0]);
  const written = textOf(args[0]).trim();
  const file = [...(isAbsolute(written) ? [] : [join(dirname(at.source.file), written)]), written].find(existsSync);
  if (file === undefined && isOptional) return undefined;
  if (file === undefined) {
    fail(
      at,
      `The included file ${written} does not exist.`,
      'Give its path, without quotes, in full or from this file.',
    );
  }
  const includeDepth = at.source.includeDepth + 1;
  if (includeDepth > LIMITS.includeDepth) {
    fail(
      at,
      `Includes nest past the limit of ${LIMITS.includeDepth}.`,
      'Look for a file that includes itself.',
      'limit',
    );
  }
  // Reading a pipe or a terminal could wait for ever.
  if (!statSync(file).isFile()) fail(at, `${file} is not a regular file.`, 'Include a text file.');
  files.add(file);
  try {
    return charsOfSource({ file, text: readTextWithStrayBytes(file, LIMITS.fileBytes), includeDepth });
  } catch (error) {
    return fail(at, 'This file cannot be included.', describeError(error));
  }
}

function dropLine(_: Call, { input }: M4State): void {
  input.takeWhile(/[^\n]/);
  input.take(1);
}

/** Moves diverted text, or that of a file, to the output without reading it again. */
export function undivert(call: Call, state: M4State): void {
  const { diversions } = state;
  const all = [...diversions.keys()].sort((a, b) => a - b).map((number) => charsAt(String(number), call.at));
  for (const arg of call.args.length > 0 ? call.args : all) {
    const number = /^-?\d*$/.test(textOf(arg)) ? Number(textOf(arg)) : undefined;
    if (number !== undefined && (number <= 0 || number === state.diversion)) continue;
    const chars = (number ? diversions.get(number) : readIncluded({ ...call, args: [arg] }, state, false)) ?? [];
    if (number) diversions.delete(number);
    state.input.count(chars.length, call.at);
    const output = state.output();
    for (const char of chars) output.push(char);
  }
}

/** What is diverted or wrapped is lost. */
function exit({ args, at }: Call, { input, diversions, wrapped }: M4State): void {
  const status = wholeNumber(textOf(args[0]), at);
  if (status !== 0) fail(at, `m4exit stops the policy with the status ${status}.`, 'Check the macros that it needs.');
  input.clear();
  wrapped.length = 0;
  for (const number of diversions.keys()) if (number !== 0) diversions.delete(number);
}
