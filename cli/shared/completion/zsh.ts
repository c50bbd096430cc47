import { type Flag, flatten, type Outline, quoted, type Value } from './outline.js';

// With the usual blank action for "nothing", zsh would list flags in that place but not insert them.
const ACTIONS = { files: '_files', folders: '_files -/', nothing: '()' };

/** A function for each command. The script works from `$fpath` and when sourced. */
export function zshScript(outline: Outline, programs: string[]): string {
  const names = ['ilm', ...programs].join(' ');
  return `#compdef ${names}
# Made by \`ilm completion zsh\`.

${flatten(outline).map(functionFor).join('\n\n')}

_ilm() {
  if [[ $service == ilm ]]; then _ilm_command_ilm; else _ilm_command_ilm_$service; fi
}

if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _ilm "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
  compdef _ilm ${names}
fi`;
}

function functionFor({ path, flags, operands, commands }: Outline): string {
  const name = `_ilm_command_${path.replaceAll(' ', '_')}`;
  const callWith = (options: string, specs: string[]): string =>
    [`  _arguments ${options} :`, ...[...flags.flatMap(flagSpecs), ...specs].map(quoted)].join(' \\\n    ');
  if (commands.length === 0) {
    const specs = operands.map((operand) => `${operand.repeats ? '*' : ''}${valueSpec(operand)}`);
    return `${name}() {\n${callWith('-s -S', specs)}\n}`;
  }
  return `${name}() {
  local curcontext=$curcontext state state_descr line
  local -A opt_args
  local -a names=(
    ${commands.map((each) => quoted(`${each.name}:${each.description}`)).join('\n    ')}
  )
${callWith('-C', [':command:->command', '*::argument:->argument'])} && return
  case $state in
    command) _describe command names ;;
    argument) (( $+functions[${name}_$words[1]] )) && ${name}_$words[1] ;;
  esac
}`;
}

/** A flag with a value is offered again, since some collect their values. */
function flagSpecs({ spellings, description, value }: Flag): string[] {
  const explanation = `[${description.replace(/[\\[\]]/g, '\\$&')}]`;
  return spellings.map((spelling) => {
    if (!value) return `${spelling}${explanation}`;
    const joint = spelling.startsWith('--') ? '=' : '+';
    return `*${spelling}${joint}${explanation}${value.isOptional ? ':' : ''}${valueSpec(value)}`;
  });
}

function valueSpec({ name, offer }: Value): string {
  const action = typeof offer === 'string' ? ACTIONS[offer] : `(${offer.join(' ')})`;
  return `:${name.replaceAll(':', '\\:')}:${action}`;
}
