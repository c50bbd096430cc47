import type { Command } from 'commander';
import { describeError } from '../../lib/base/errors.js';
import { fail, type NamedFinding, ok, runChecks } from '../../lib/operate/doctor/check.js';
import { HOST_CHECKS } from '../../lib/operate/doctor/checks.js';
import { TIERING_CHECKS } from '../../lib/operate/doctor/tiering.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';

export function define(command: Command): void {
  command.option(
    '--conformance <dir>',
    'instead, try our assumptions about GPFS and the mover in a new folder below DIR',
  );
  command.action(async (flags: CommonFlags & { conformance?: string }) => {
    if (flags.conformance !== undefined) {
      const { runConformance } = await import('./parts/conformance.js');
      return runConformance(flags.conformance, flags);
    }
    const findings = await examine(flags);
    if (findings.some(({ status }) => status === 'fail')) process.exitCode = 1;
    if (flags.json) return printJson(findings);
    const width = Math.max(...findings.map(({ check }) => check.length));
    for (const { status, check, text, fix } of findings) {
      const lines = [...text.split('\n'), ...(fix ? [`Fix: ${fix}`] : [])];
      print(`${status.padEnd(4)}  ${check.padEnd(width)}  ${lines.join(`\n${' '.repeat(width + 8)}`)}`);
    }
  });
}

async function examine(flags: CommonFlags): Promise<NamedFinding[]> {
  let context: Context;
  try {
    context = await loadContext(flags);
  } catch (error) {
    return [
      {
        check: 'settings',
        ...fail(describeError(error), 'Correct that, then run `ilm doctor` again for the other checks.'),
      },
    ];
  }
  const { checkService } = await import('../../workers/doctor.js');
  const others = await Promise.all([
    checkService(context, note),
    runChecks([...HOST_CHECKS, ...TIERING_CHECKS], context),
  ]);
  const settings = ok(
    context.configPath ? `${context.configPath} is valid.` : 'There is no site file, and none is needed.',
  );
  return [{ check: 'settings', ...settings }, ...others.flat()];
}
