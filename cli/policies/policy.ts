import type { Command } from 'commander';
import { counted } from '../../lib/base/text/units.js';
import { checkPolicy } from '../../lib/policy/policy.js';
import { formatDiagnostic } from '../../lib/policy/source/diagnostic.js';
import { parseMacroFlags } from '../../lib/policy/source/m4.js';
import { loadContext } from '../../lib/site/context.js';
import { orShipped } from '../../lib/site/policies.js';
import { note, print, printJson } from '../shared/output.js';
import { addMacroFlag, type MacroFlags } from '../shared/policy-flags.js';

interface Flags extends MacroFlags {
  strict?: boolean;
}

export function define(command: Command): void {
  addMacroFlag(command.command('check'))
    .description('read a policy without running anything, and report errors and likely mistakes')
    .argument('<file>', 'the policy', orShipped)
    .option('--strict', 'fail on warnings too')
    .action(check);
}

async function check(file: string, flags: Flags): Promise<void> {
  const { site } = await loadContext(flags);
  const options = { macros: parseMacroFlags(flags.macro), pools: Object.keys(site.pools ?? {}) };
  const { rules, errors, warnings } = checkPolicy(file, options);
  const valid = errors.length === 0;
  if (!valid || (flags.strict && warnings.length > 0)) process.exitCode = 1;
  if (flags.json)
    return printJson({ file, valid, rules: rules.map(({ name, kind }) => ({ name, kind })), errors, warnings });
  for (const diagnostic of [...errors, ...warnings]) note(formatDiagnostic(diagnostic));
  const found = valid
    ? `is valid: ${counted(rules.length, 'rule')}`
    : `is not valid: ${counted(errors.length, 'error')}`;
  print(`${file} ${found}${warnings.length > 0 ? `, ${counted(warnings.length, 'warning')}` : ''}.`);
}
