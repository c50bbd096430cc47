import { type Command, InvalidArgumentError } from 'commander';
import { describeError, InputError } from '../../lib/base/errors.js';

/** Makes the program that would run these arguments. */
export type ProgramBuilder = (args: string[]) => Promise<Command>;

/** A command's entry in the help. Its module loads only when it runs. */
export interface CommandEntry {
  name: string;
  summary: string;
  load(): Promise<{ define(command: Command, buildProgram: ProgramBuilder): void }>;
}

/** The flags that every command and subcommand takes. */
export interface CommonFlags {
  data?: string;
  config?: string;
  json?: boolean;
}

/** Adapts a parser so that its errors name the flag. */
export function flagValue<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(describeError(error));
    }
  };
}

export function wholeNumber(minimum: number): (text: string) => number {
  return flagValue((text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= minimum) return Number(text);
    throw new InputError(`It must be a whole number, ${minimum} or more.`);
  });
}

/** Collects a flag that may be given several times. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
