// What a shell needs to know of a command.
import type { Argument, Command, Option } from 'commander';

/** What to offer for a flag's value or an argument. */
export interface Value {
  name: string;
  offer: 'files' | 'folders' | 'nothing' | string[];
}

export interface Flag {
  spellings: string[];
  description: string;
  value?: Value & { isOptional: boolean };
}

export interface Outline {
  name: string;
  /** The words that lead to it, as `ilm schedule apply`. */
  path: string;
  description: string;
  flags: Flag[];
  operands: (Value & { repeats: boolean })[];
  commands: Outline[];
}

const FOLDER_NAME = /^(dir|folder|directory|directories)$|_logdir$/;
/** A flag's value is a file only if its name says so. An argument is one unless its name says otherwise. */
const FILE_NAME = /^(file|path|policy|listing|log|prefix|socket)/;
const NOT_A_FILE = /^(id|sql|name|plan)$/;

export function outlineOf(command: Command, parent?: string): Outline {
  const help = command.createHelp();
  const path = parent ? `${parent} ${command.name()}` : command.name();
  const visible = help.visibleCommands(command);
  const names = visible.map((each) => each.name()).filter((name) => name !== 'help');
  const commands = visible.map((each) => {
    const outline = outlineOf(each, path);
    if (each.name() !== 'help') return outline;
    return { ...outline, operands: [{ name: 'command', offer: names, repeats: false }] };
  });
  return {
    name: command.name(),
    path,
    description: command.description(),
    flags: help.visibleOptions(command).map(flagOf),
    operands: command.registeredArguments.map(operandOf),
    commands,
  };
}

/** The command and all below it. */
export function flatten(outline: Outline): Outline[] {
  return [outline, ...outline.commands.flatMap(flatten)];
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function flagOf({ short, long, flags, description, optional, argChoices }: Option): Flag {
  const spellings = [short, long].filter((spelling) => spelling !== undefined);
  const name = /[<[]([^>\]]+)/.exec(flags)?.[1];
  if (name === undefined) return { spellings, description };
  const offer = argChoices ?? offerFor(name, FILE_NAME.test(name));
  return { spellings, description, value: { name, offer, isOptional: optional } };
}

function operandOf(argument: Argument): Outline['operands'][number] {
  const name = argument.name();
  return { name, offer: argument.argChoices ?? offerFor(name, !NOT_A_FILE.test(name)), repeats: argument.variadic };
}

function offerFor(name: string, isFile: boolean): Value['offer'] {
  if (FOLDER_NAME.test(name)) return 'folders';
  return isFile ? 'files' : 'nothing';
}
