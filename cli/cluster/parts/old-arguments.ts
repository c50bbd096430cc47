import type { Command } from 'commander';
import { InputError } from '../../../lib/base/errors.js';

/** rc-gpfs's cron example gives these by position, in this order, and names no device. */
const POSITIONAL_FLAGS = ['--outdir', '--policy', '--nodes', '--cores', '--mem-per-cpu', '--partition'];

/** For rc-gpfs's commands, which all take one argument here. Says how to write a line that has more. */
export function refuseExtraArguments(command: Command): Command {
  return command.allowExcessArguments().hook('preAction', ({ args }) => {
    if (args.length <= 1) return;
    const isCronExample = command.name() === 'submit-pol-job' && /^\d+$/.test(args[2] ?? '');
    throw new InputError(isCronExample ? rewriteCronExample(args) : describeUsage(command));
  });
}

function rewriteCronExample(args: string[]): string {
  const flags = POSITIONAL_FLAGS.slice(0, args.length).map((flag, at) => `${flag} ${shellWord(args[at] ?? '')}`);
  const rest = args.slice(POSITIONAL_FLAGS.length).map(shellWord);
  return [
    "This is the positional form of rc-gpfs's cron example, which does not say what to scan. Write it with flags:",
    `  submit-pol-job ${flags.join(' ')} DEVICE`,
    'DEVICE is a directory, a GPFS device or a name from the site file.',
    ...(rest.length > 0 ? [`That leaves out ${rest.join(' ')}, which the example has no place for.`] : []),
    'Add -I yes if the policy is to do more than list. docs/rc-gpfs.md shows the same line as a schedule.',
  ].join('\n');
}

function describeUsage(command: Command): string {
  const name = command.name();
  const expected = command.registeredArguments[0]?.name().toUpperCase();
  return `${name} takes one argument, ${expected}, and got ${command.args.length}. Everything else is a flag: see \`${name} --help\`.`;
}

function shellWord(text: string): string {
  return /^[\w./,:=+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
