// GNU m4, as GPFS sets it up. The real program is never run, as it can run commands.
import { InputError } from '../../base/errors.js';
import { formatCount } from '../../base/text/units.js';
import { type Finding, fail, type Place, type Source } from './diagnostic.js';
import { LIMITS } from './limits.js';
import { BARE_BUILTINS, BUILTINS } from './m4/builtins.js';
import { type Call, type M4State, type Macro, quoteAll } from './m4/state.js';
import { undivert } from './m4/streams.js';
import { type Char, charsAt, charsOfSource, Input, textOf } from './m4-input.js';

export interface Expansion {
  chars: Char[];
  macroNames: string[];
  files: string[];
}

export interface ExpansionOptions extends Pick<M4State, 'onEffect'> {
  /** Gets the warnings, which may explain an error that follows them. */
  warnings?: Finding[];
}

/** Expands `source` as GPFS does, with brackets for quotes and C comments. `given` holds the values of `-M`. */
export function expand(source: Source, given: Record<string, string>, options: ExpansionOptions = {}): Expansion {
  const expander = new Expander(source, given, options);
  const { input, wrapped, macros, files } = expander;
  const at = { source, offset: 0 };
  do {
    for (const chars of wrapped.splice(0)) input.push(chars, at);
    while (input.peek()) expander.readToken(expander.output(), 0);
  } while (wrapped.length > 0);
  expander.diversion = 0;
  undivert({ name: 'undivert', at, args: [] }, expander);
  const chars = expander.output().filter(({ builtin }) => builtin === undefined);
  return { chars, macroNames: [...macros.keys()].filter((name) => !BUILTINS.has(name)), files: [...files] };
}

/** Reads the values of repeated `-M name=value` flags. */
export function parseMacroFlags(flags: readonly string[] = []): Record<string, string> {
  return Object.fromEntries(
    flags.map((flag) => {
      // Node has put this in place of an argument's stray byte, so the value would silently match nothing.
      if (flag.includes('\ufffd')) {
        throw new InputError(`-M ${flag} holds a byte that is not UTF-8. In a LIKE pattern, write _ for that byte.`);
      }
      const match = /^([A-Za-z_]\w*)=(.*)$/s.exec(flag);
      if (match) return [match[1], match[2]];
      throw new InputError(`-M ${flag} is not a macro definition. Write it as -M name=value.`);
    }),
  );
}

class Expander implements M4State {
  readonly input: Input = new Input();
  readonly macros: Map<string, Macro[]> = new Map([...BUILTINS.keys()].map((builtin) => [builtin, [{ builtin }]]));
  readonly files: Set<string> = new Set();
  readonly warnings: Finding[];
  readonly onEffect: M4State['onEffect'];
  readonly diversions: Map<number, Char[]> = new Map();
  readonly wrapped: Char[][] = [];
  quotes: [string, string] = ['[', ']'];
  comments: [string, string] = ['/*', '*/'];
  diversion: number = 0;
  private calls: number = 0;
  /** Of `indir` and `builtin` within one another. */
  private indirections: number = 0;

  constructor(source: Source, given: Record<string, string>, { warnings = [], onEffect }: ExpansionOptions) {
    this.warnings = warnings;
    this.onEffect = onEffect;
    for (const [name, value] of Object.entries(given)) this.macros.set(name, [value]);
    this.files.add(source.file);
    this.input.push(charsOfSource(source), { source, offset: 0 });
  }

  output(): Char[] {
    const chars = this.diversions.get(this.diversion) ?? [];
    if (this.diversion >= 0) this.diversions.set(this.diversion, chars);
    return chars;
  }

  invoke(macro: Macro, call: Call): Char[] {
    if (typeof macro === 'string' || !('builtin' in macro)) return this.substitute(macro, call);
    if (this.indirections++ >= LIMITS.nesting) this.countCall(call.name, call.at, this.indirections);
    const result = BUILTINS.get(macro.builtin)?.(call, this) ?? [];
    this.indirections--;
    return result;
  }

  readToken(output: Char[], depth: number): void {
    const first = this.input.peek();
    if (!first) return;
    if (this.input.startsWith(this.comments[0])) this.copyComment(output);
    else if (/[A-Za-z_]/.test(first.char)) this.readWord(first, output, depth);
    else if (this.input.startsWith(this.quotes[0])) this.unquote(first, output);
    else this.input.take(1, output);
  }

  private copyComment(output: Char[]): void {
    const [open, close] = this.comments;
    this.input.take(open.length, output);
    while (this.input.peek() && !this.input.startsWith(close)) this.input.take(1, output);
    this.input.take(close.length, output);
  }

  private unquote(start: Char, output: Char[]): void {
    const [open, close] = this.quotes;
    this.input.take(open.length);
    for (let level = 1; level > 0; ) {
      if (!this.input.peek()) {
        fail(start, `This ${open} opens an m4 quote that is never closed.`, `Add the closing ${close}.`);
      }
      if (this.input.startsWith(close)) this.input.take(close.length, --level > 0 ? output : []);
      else if (this.input.startsWith(open)) {
        level++;
        this.input.take(open.length, output);
      } else this.input.take(1, output);
    }
  }

  private readWord(at: Char, output: Char[], depth: number): void {
    const word = this.input.takeWhile(/\w/);
    const name = textOf(word);
    const macro = this.macros.get(name)?.at(-1);
    const hasArguments = this.input.startsWith('(');
    const needsArguments = typeof macro === 'object' && 'builtin' in macro && !BARE_BUILTINS.has(macro.builtin);
    if (macro === undefined || (needsArguments && !hasArguments)) {
      for (const char of word) output.push(char);
      return;
    }
    this.countCall(name, at, depth);
    const call: Call = { name, at, args: hasArguments ? this.readArguments(name, at, depth + 1) : [] };
    this.input.push(this.invoke(macro, call), at);
  }

  private countCall(name: string, at: Place, depth: number): void {
    if (++this.calls <= LIMITS.macroCalls && depth < LIMITS.nesting) return;
    const limit = depth < LIMITS.nesting ? `${formatCount(LIMITS.macroCalls)} calls` : `${LIMITS.nesting} nested calls`;
    fail(
      at,
      `The macro ${name} takes expansion past the limit of ${limit}.`,
      `If it uses itself, put double brackets round the inner name: [[${name}]].`,
      'limit',
    );
  }

  private readArguments(name: string, at: Char, depth: number): Char[][] {
    const args: Char[][] = [];
    while (!this.input.startsWith(')')) {
      this.input.take(1);
      this.input.takeWhile(/[ \t-\r]/);
      const argument: Char[] = [];
      for (let open = 0; open > 0 || !(this.input.startsWith(',') || this.input.startsWith(')')); ) {
        const next = this.input.peek()?.char;
        if (next === undefined) fail(at, `The ( after ${name} is never closed.`, 'Add the closing parenthesis.');
        open += Number(next === '(') - Number(next === ')');
        this.readToken(argument, depth);
      }
      args.push(argument);
    }
    this.input.take(1);
    return args;
  }

  private substitute(macro: Char[] | string, call: Call): Char[] {
    const via = call.at.via ?? { macro: call.name, source: call.at.source, offset: call.at.offset };
    const body = typeof macro === 'string' ? charsAt(macro, { ...call.at, via }) : macro.map((c) => ({ ...c, via }));
    const result: Char[] = [];
    let copied = 0;
    for (const { 0: reference, index } of textOf(body).matchAll(/\$(?:\d+|[#*@])/g)) {
      for (const char of [...body.slice(copied, index), ...this.parameter(reference.slice(1), call)]) result.push(char);
      this.input.checkRoom(result.length, call.at);
      copied = index + reference.length;
    }
    return result.concat(body.slice(copied));
  }

  private parameter(name: string, { args, at, name: macro }: Call): Char[] {
    if (name === '#') return charsAt(String(args.length), at);
    if (name === '*' || name === '@') return quoteAll(args, name === '@' ? this.quotes : ['', ''], at);
    return name === '0' ? charsAt(macro, at) : (args[Number(name) - 1] ?? []);
  }
}
