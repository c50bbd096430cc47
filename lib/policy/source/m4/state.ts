import type { Finding, Place } from '../diagnostic.js';
import { type Char, charsAt, type Input } from '../m4-input.js';

/** A body written in a file, the value of `-M`, or a built-in by its first name. */
export type Macro = Char[] | string | { builtin: string };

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
  /** Where output goes. 0 is the result, and a negative number discards it. */
  diversion: number;
  diversions: Map<number, Char[]>;
  /** What m4wrap keeps for the end of the input. */
  wrapped: Char[][];
  /** If given, a built-in that acts outside m4 is reported here and gives nothing. Otherwise it is an error. */
  onEffect?(name: string): void;
  output(): Char[];
  invoke(macro: Macro, call: Call): Char[];
}

/** Gives the text that replaces the call, if any. */
export type Builtin = (call: Call, state: M4State) => Char[] | undefined;

export const silent =
  (act: (call: Call, state: M4State) => unknown): Builtin =>
  (call, state) =>
    void act(call, state);

export function quoteAll(args: Char[][], [open, close]: [string, string], at: Place): Char[] {
  return args.flatMap((arg, index) => [...charsAt(index > 0 ? `,${open}` : open, at), ...arg, ...charsAt(close, at)]);
}
