import type { Command, Option } from 'commander';

/** Lets the option `target` also be given as `--<name>`, where rc-gpfs's manual spells it both ways. */
export function addAlias(command: Command, name: string, target: string): Command {
  const original = command.options.find(({ long }) => long === `--${target}`) as Option;
  return command.option(
    `--${name} ${original.flags.slice(original.flags.indexOf('<'))}`,
    `the same as --${target}`,
    (text) => {
      const value = original.parseArg ? original.parseArg<unknown>(text, undefined) : text;
      command.setOptionValue(original.attributeName(), value);
      return value;
    },
  );
}
