import { existsSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { describeError } from '../../base/errors.js';
import { readTextWithStrayBytes } from '../../base/text/text-file.js';
import { excerpt, type Finding, fail, type Place } from './diagnostic.js';
import { LIMITS } from './limits.js';
import { evaluate } from './m4-eval.js';
import { type Char, charsAt, charsOfSource, type Input, refuseStrayBytes, textOf } from './m4-input.js';

/** A body written in a file, or the value of `-M`. */
export type Macro = Char[] | string;

export interface Call {
  name: string;
  at: Place;
  args: Char[][];
}

export interface M4State {
  input: Input;
  /** The last definition of a name is the one in force. */
  macros: Map<string, Macro[]>;
  files: Set<string>;
  warnings: Finding[];
  quotes: [string, string];
  comments: [string, string];
  isDiverted: boolean;
}

/** Gives the text that replaces the call, if any. */
type Builtin = (call: Call, state: M4State) => Char[] | undefined;

const silent =
  (act: (call: Call, state: M4State) => unknown): Builtin =>
  (call, state) =>
    void act(call, state);

const arithmetic =
  (suffix: string): Builtin =>
  ({ args, at }) =>
    charsAt(String(evaluate(`(${textOf(args[0])})${suffix}`, at)), at);

const refuse: Builtin = ({ name, at }) =>
  fail(at, `${name} is refused: reading a policy never runs a command.`, 'Pass the value with -M instead.', 'refused');

const unsupported: Builtin = ({ name, at }) =>
  fail(at, `The m4 macro ${name} is not supported.`, 'Write out its result, or pass it with -M.', 'unsupported');

const UNSUPPORTED = 'builtin debugfile defn errprint indir m4exit m4wrap maketemp mkstemp patsubst translit undivert';

export const BUILTINS: ReadonlyMap<string, Builtin> = new Map([
  ...UNSUPPORTED.split(' ').map((name): [string, Builtin] => [name, unsupported]),
  ...Object.entries<Builtin>({
    define: silent(define),
    pushdef: silent(define),
    undefine: silent(({ args }, { macros }) => macros.delete(textOf(args[0]))),
    popdef: silent(popDefinition),
    ifdef: ({ args }, { macros }) => args[macros.has(textOf(args[0])) ? 1 : 2],
    ifelse: ifElse,
    include,
    sinclude: include,
    shift: ({ args, at }, { quotes }) => quoteAll(args.slice(1), quotes, at),
    eval: arithmetic(''),
    incr: arithmetic('+1'),
    decr: arithmetic('-1'),
    dnl: silent(dropLine),
    divert: silent(divert),
    changequote: silent(changeDelimiters),
    changecom: silent(changeDelimiters),
    syscmd: refuse,
    esyscmd: refuse,
  }),
]);

/** The others are ordinary words unless a parenthesis follows, so that '/usr/include/%' is left alone. */
export const BARE_BUILTINS: ReadonlySet<string> = new Set(['dnl', 'divert', 'changequote', 'changecom']);

export function quoteAll(args: Char[][], [open, close]: [string, string], at: Place): Char[] {
  return args.flatMap((arg, index) => [...charsAt(index > 0 ? `,${open}` : open, at), ...arg, ...charsAt(close, at)]);
}

function define({ name: builtin, args, at }: Call, { macros, warnings }: M4State): void {
  const [nameChars, body = [], ...excess] = args;
  const name = textOf(nameChars);
  const warn = (message: string, suggestion: string): number => warnings.push({ at, code: 'm4', message, suggestion });
  const earlier = at.via ? undefined : nameChars?.[0]?.via?.macro;
  // Where -M gave the name, losing to it is the usual way to write a default.
  if (earlier !== undefined && typeof macros.get(earlier)?.at(-1) !== 'string') {
    warn(
      `${earlier} is already defined, so m4 expands it here and the first definition stays.`,
      `Remove this define, or write define([${earlier}], ...) to replace the first.`,
    );
  } else if (earlier === undefined && !/^[A-Za-z_]\w*$/.test(name)) {
    warn(
      `"${excerpt(name)}" can never be used as a macro.`,
      'Use letters, digits and _, with no space before the comma.',
    );
  }
  if (excess.length > 0) {
    warn(`m4 cuts the body of ${excerpt(name)} at its first comma.`, 'Put the body in brackets or parentheses.');
  }
  const stack = macros.get(name) ?? [];
  if (builtin === 'define') stack.pop();
  stack.push(body);
  macros.set(name, stack);
}

function popDefinition({ args }: Call, { macros }: M4State): void {
  const name = textOf(args[0]);
  macros.get(name)?.pop();
  if (macros.get(name)?.length === 0) macros.delete(name);
}

function ifElse({ args }: Call): Char[] | undefined {
  for (let at = 0; at + 2 < args.length; at += 3) {
    if (textOf(args[at]) === textOf(args[at + 1])) return args[at + 2];
    if (args.length - at <= 5) return args[at + 3];
  }
  return undefined;
}

function include({ name, args, at }: Call, { files }: M4State): Char[] | undefined {
  refuseStrayBytes(args[0]);
  const written = textOf(args[0]).trim();
  const file = [...(isAbsolute(written) ? [] : [join(dirname(at.source.file), written)]), written].find(existsSync);
  if (file === undefined && name === 'sinclude') return undefined;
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

function divert({ args, at }: Call, state: M4State): void {
  const stream = Number(textOf(args[0]));
  if (!(stream <= 0))
    fail(at, 'Only divert(-1) and divert(0) are supported.', 'Write the rules in order.', 'unsupported');
  state.isDiverted = stream < 0;
}

function changeDelimiters({ name, args, at }: Call, state: M4State): void {
  const [open, close] = args.map(textOf);
  if (Math.max(open?.length ?? 0, close?.length ?? 0) > 8) {
    fail(at, `${name} takes delimiters of up to 8 characters.`, 'Choose shorter ones.', 'limit');
  }
  if (name === 'changequote') state.quotes = [open ?? '`', close || "'"];
  else state.comments = [open ?? '', close || '\n'];
}
