import { InputError } from '../../base/errors.js';

/** -e and -q take no value, so another letter may follow them in one word. */
const MACRO = /^-[eq]*M(.*)$/s;
/** mmapplypolicy is a shell script, and may split a word at its blanks. */
const OVERRIDE = /(?:^|\s)-[eq]*[IP]|^-[eq]*r|\s-[eq]*M/;
/** With one of these redefined, no file could be sure to pass through m4 unchanged. */
const QUOTING = /^change(?:quote|com)$/;

/** The macros that the site's `gpfs.options` define. Fails on an option that would overrule the policy or the mode. */
export function macrosOf(options: readonly string[] = []): Record<string, string> {
  const refuse = (word: string, cause: string): never => {
    throw new InputError(`gpfs.options holds "${word}", which ${cause}. Correct it in the site file.`);
  };
  const override = options.find((word) => OVERRIDE.test(word));
  if (override !== undefined) refuse(override, 'could change the policy or the mode that mmapplypolicy runs with');
  const macros = new Map<string, string>();
  for (let at = 0; at < options.length; at++) {
    const attached = MACRO.exec(options[at] as string)?.[1];
    if (attached === undefined) continue;
    const definition = attached || (options[++at] ?? '');
    const [, name, value = ''] = /^([A-Za-z_]\w*)(?:=(.*))?$/s.exec(definition) ?? [];
    if (name === undefined || QUOTING.test(name))
      return refuse(`-M ${definition}`, 'must be -M name=value, with a name of your own');
    macros.set(name, value);
  }
  return Object.fromEntries(macros);
}
