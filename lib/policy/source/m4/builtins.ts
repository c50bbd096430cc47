// GNU m4's built-in macros. Those that define and choose are here.
import { excerpt, fail } from '../diagnostic.js';
import { type Char, charsAt, textOf } from '../m4-input.js';
import { type Builtin, type Call, type M4State, type Macro, quoteAll, silent } from './state.js';
import { STREAM_BUILTINS } from './streams.js';
import { STRING_BUILTINS } from './strings.js';

const effect: Builtin = ({ name, at }, state) => {
  if (state.onEffect) return void state.onEffect(name);
  const message = `${name} is refused: reading a policy never runs a command or writes a file.`;
  return fail(at, message, 'Pass the value with -M instead.', 'refused');
};

/** These only write to m4's standard error. */
const DEBUGGING = ['traceon', 'traceoff', 'debugmode', 'dumpdef'];

export const BUILTINS: ReadonlyMap<string, Builtin> = new Map(
  Object.entries<Builtin>({
    ...STRING_BUILTINS,
    ...STREAM_BUILTINS,
    ...Object.fromEntries([...DEBUGGING, 'errprint'].map((name) => [name, () => undefined])),
    define: silent((call, state) => define(call, state, false)),
    pushdef: silent((call, state) => define(call, state, true)),
    undefine: silent(({ args }, { macros }) => args.map((arg) => macros.delete(textOf(arg)))),
    popdef: silent(popDefinitions),
    defn: definitions,
    indir: (call, state) => callByName(call, state, (name) => state.macros.get(name)?.at(-1)),
    builtin: (call, state) => callByName(call, state, (name) => (BUILTINS.has(name) ? { builtin: name } : undefined)),
    ifdef: ({ args }, { macros }) => args[macros.has(textOf(args[0])) ? 1 : 2],
    ifelse: ifElse,
    shift: ({ args, at }, { quotes }) => quoteAll(args.slice(1), quotes, at),
    changequote: silent((call, state) => {
      const [open = '`', close] = delimitersOf(call);
      state.quotes = [open, close || (open && "'")];
    }),
    changecom: silent((call, state) => {
      const [open = '', close] = delimitersOf(call);
      state.comments = [open, close || '\n'];
    }),
    __program__: ({ at }, { quotes }) => quoteAll([charsAt('m4', at)], quotes, at),
    __gnu__: () => undefined,
    __unix__: () => undefined,
    sysval: ({ at }) => charsAt('0', at),
    syscmd: effect,
    esyscmd: effect,
    maketemp: effect,
    mkstemp: effect,
    debugfile: (call, state) => (textOf(call.args[0]) === '' ? undefined : effect(call, state)),
  }),
);

/** The others are ordinary words unless a parenthesis follows, so that '/usr/include/%' is left alone. */
export const BARE_BUILTINS: ReadonlySet<string> = new Set([
  ...DEBUGGING,
  ...'dnl divert divnum undivert changequote changecom m4exit sysval debugfile'.split(' '),
  ...'__file__ __line__ __program__ __gnu__ __unix__'.split(' '),
]);

function define({ args, at }: Call, { macros, warnings }: M4State, keepsEarlier: boolean): void {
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
  if (!keepsEarlier) stack.pop();
  const builtin = body[0]?.builtin;
  stack.push(builtin === undefined ? body.filter((char) => !char.builtin) : { builtin });
  macros.set(name, stack);
}

function popDefinitions({ args }: Call, { macros }: M4State): void {
  for (const name of args.map(textOf)) {
    macros.get(name)?.pop();
    if (macros.get(name)?.length === 0) macros.delete(name);
  }
}

function definitions({ args, at }: Call, { macros, quotes }: M4State): Char[] {
  return args.flatMap((arg): Char[] => {
    const macro = macros.get(textOf(arg))?.at(-1);
    if (macro === undefined) return [];
    if (typeof macro === 'string') return quoteAll([charsAt(macro, at)], quotes, at);
    return 'builtin' in macro ? [{ ...at, char: '', builtin: macro.builtin }] : quoteAll([macro], quotes, at);
  });
}

function callByName({ args, at }: Call, state: M4State, find: (name: string) => Macro | undefined): Char[] {
  const name = textOf(args[0]);
  const macro = find(name) ?? fail(at, `There is no macro "${excerpt(name)}" to call.`, 'Define it first.');
  return state.invoke(macro, { name, at, args: args.slice(1) });
}

function ifElse({ args }: Call): Char[] | undefined {
  for (let at = 0; at + 2 < args.length; at += 3) {
    if (textOf(args[at]) === textOf(args[at + 1])) return args[at + 2];
    if (args.length - at <= 5) return args[at + 3];
  }
  return undefined;
}

function delimitersOf({ name, args, at }: Call): (string | undefined)[] {
  const [open, close] = args.map(textOf);
  if (Math.max(open?.length ?? 0, close?.length ?? 0) > 8) {
    fail(at, `${name} takes delimiters of up to 8 characters.`, 'Choose shorter ones.', 'limit');
  }
  return [open, close];
}
