import { readFileSync } from 'node:fs';
import { packagePath } from '../../../lib/base/package.js';
import { flatten, type Outline, quoted, type Value } from './outline.js';

/** A table of the commands, and the function that reads it. `programs` are commands that also run under their own names. */
export function bashScript(outline: Outline, programs: string[]): string {
  return [
    '# Made by `ilm completion bash`.',
    '_ilm_describe() {',
    '  case $1 in',
    ...flatten(outline).flatMap(describe),
    '  *) return 1 ;;',
    '  esac',
    '}',
    '',
    readFileSync(packagePath('cli/shared/completion/complete.bash'), 'utf8'),
    `complete -F _ilm ilm ${programs.join(' ')}`,
  ].join('\n');
}

function describe({ path, flags, operands, commands }: Outline): string[] {
  const values = flags.flatMap(({ spellings, value }) =>
    value ? spellings.map((spelling) => `[${spelling}]=${offerOf(value)}`) : [],
  );
  const offers = commands.length > 0 ? [quoted(commands.map(({ name }) => name).join(' '))] : operands.map(offerOf);
  const last = operands.at(-1);
  return [
    `  ${quoted(path)})`,
    `    flags=${quoted(flags.flatMap(({ spellings }) => spellings).join(' '))}`,
    `    values=(${values.join(' ')})`,
    `    operands=(${offers.join(' ')})`,
    `    further=${last?.repeats ? offerOf(last) : '@nothing'}`,
    '    ;;',
  ];
}

function offerOf({ offer }: Value): string {
  return typeof offer === 'string' ? `@${offer}` : quoted(offer.join(' '));
}
