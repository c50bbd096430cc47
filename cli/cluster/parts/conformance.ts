import { checkConformance } from '../../../lib/operate/doctor/conformance/conformance.js';
import type { Verdict } from '../../../lib/operate/doctor/conformance/verdict.js';
import { loadContext } from '../../../lib/site/context.js';
import type { CommonFlags } from '../../shared/command.js';
import { note, print, printJson } from '../../shared/output.js';
import { interruptible } from '../../shared/signals.js';

export async function runConformance(directory: string, flags: CommonFlags): Promise<void> {
  const context = await loadContext(flags);
  const onLeftover = (text: string): void => note(`warning: ${text}`);
  const result = await interruptible((signal) => checkConformance(context, { directory, signal, onLeftover }));
  if (!result) return;
  const { assumptions, leftovers, folder, mover } = result;
  const count = (wanted: Verdict['status']): number => assumptions.filter(({ status }) => status === wanted).length;
  if (count('held') < assumptions.length || leftovers.length > 0) process.exitCode ??= 2;
  if (flags.json) return printJson(result);
  printVerdicts(assumptions);
  print(`\nHeld: ${count('held')}. Differed: ${count('differs')}. Not tried: ${count('untried')}.`);
  if (mover) print(`Mover: ${mover}.`);
  if (leftovers.length === 0) print(`Removed ${folder} and all that was stored for it.`);
}

/** A reason that several assumptions share stands once, after the last of them. */
function printVerdicts(verdicts: Verdict[]): void {
  const width = Math.max(...verdicts.map(({ id }) => id.length));
  for (const [at, { id, status, assumption, detail }] of verdicts.entries()) {
    print(`${status.padEnd(7)}  ${id.padEnd(width)}  ${assumption}`);
    if (detail === undefined || (status === 'untried' && detail === verdicts[at + 1]?.detail)) continue;
    for (const line of detail.split('\n')) print(`${' '.repeat(width + 13)}${line}`);
  }
}
