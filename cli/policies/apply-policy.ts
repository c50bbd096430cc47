import { type Command, Option } from 'commander';
import { parseTime } from '../../lib/base/text/dates.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { counted, parseSize } from '../../lib/base/text/units.js';
import {
  APPLY_MODES,
  type ApplyMode,
  type ApplyResult,
  applyPolicy,
  DEFAULT_BATCH_FILES,
  DEFAULT_PARALLEL,
} from '../../lib/policy/apply.js';
import { parsePoolSizes } from '../../lib/policy/plan/pool-sizes.js';
import type { ChosenFile, PlanSummary } from '../../lib/policy/plan/types.js';
import { parseMacroFlags } from '../../lib/policy/source/m4.js';
import { loadContext } from '../../lib/site/context.js';
import { orShipped } from '../../lib/site/policies.js';
import { describeLeftOut, stubWarnings } from '../../lib/store/snapshot/scan-report.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { addPlanningFlags, type PlanningFlags } from '../shared/policy-flags.js';
import { addGpfsFlags, checkScope, type GpfsFlags, lockInstance } from './parts/gpfs-flags.js';
import { printPlan, printWarnings } from './parts/summary.js';

interface Flags extends PlanningFlags, GpfsFlags {
  policy: string;
  mode: ApplyMode;
  prefix?: string;
  now?: Date;
  level: number;
  batchFiles: number;
  parallel: number;
  memory?: number;
}

export function define(command: Command): void {
  const modes = 'test only reports, defer writes the lists, yes also calls the scripts';
  command
    .argument('<dir>', 'the tree to scan')
    .requiredOption('-P, --policy <file>', 'the policy', orShipped)
    .addOption(new Option('-I, --mode <mode>', modes).choices(APPLY_MODES).default('test'))
    .option('-f, --prefix <prefix>', 'write PREFIX.list.NAME, or list.NAME if PREFIX is a directory')
    .option('-D, --now <time>', 'CURRENT_TIMESTAMP, as yyyy-mm-dd[@hh:mm[:ss]] in UTC', flagValue(parseTime))
    .option(
      '-L, --level <n>',
      '0 prints only trouble, 1 a summary, 2 each chosen file, 3 its attributes',
      wholeNumber(0),
      1,
    )
    .option('-B, --batch-files <n>', 'the most files in one call of a script', wholeNumber(1), DEFAULT_BATCH_FILES)
    .option('-m, --parallel <n>', 'the most calls that run at once', wholeNumber(1), DEFAULT_PARALLEL);
  addPlanningFlags(command).option('--memory <size>', 'spill to disk beyond this much', flagValue(parseSize));
  addGpfsFlags(command).action(apply);
}

async function apply(directory: string, flags: Flags): Promise<void> {
  const say = flags.json ? note : print;
  const stop = new AbortController();
  // The first signal ends the scripts and removes the work files; a second ends the process at once.
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort(new Error(`Stopped by ${name}.`)));
  const context = await loadContext(flags);
  checkScope(directory, flags);
  const instance = flags.singleInstance ? lockInstance(context.data, directory) : undefined;
  const result = await applyPolicy(context, {
    ...flags,
    directory,
    macros: parseMacroFlags(flags.macro),
    poolSizes: parsePoolSizes(flags.poolSize),
    limits: { memory: flags.memory, spillDir: flags.s },
    signal: stop.signal,
    onOutput: (line) => say(`<1> ${line}`),
    onChosen:
      flags.level < 2
        ? undefined
        : (files, summary) => say(files.map((file) => chosenLine(file, summary, flags.level)).join('\n')),
  }).finally(() => instance?.release());
  printWarnings(result);
  if (flags.json) printJson(result);
  else if (flags.level > 0) await printResult(result);
  else for (const text of result.notes) note(printable(text));
  reportTrouble(result);
}

function chosenLine(
  { path, action, rule, inode, size, kballoc }: ChosenFile,
  { rules }: PlanSummary,
  level: number,
): string {
  const attributes = level > 2 ? [`inode=${inode} size=${size} kballoc=${kballoc}`] : [];
  return [nameToText(path), action, rules[rule]?.name ?? '', ...attributes].map(printable).join('  ');
}

async function printResult(result: ApplyResult): Promise<void> {
  const { policy, directory, scan, now, mode, lists, scripts } = result;
  print(`${policy} on ${counted(scan.entries, 'entry', 'entries')} in ${directory}, as of ${now.slice(0, 19)}Z.`);
  await printPlan(result);
  const lines = [
    ...lists.map(({ path, files }) => `Wrote ${counted(files, 'file')} to ${path}.`),
    ...scripts.map(({ name, action, done, calls, isBuiltIn }) => {
      const by = isBuiltIn ? 'the built-in mover, as the script is not installed' : 'its script';
      return `${action.toUpperCase()} for ${name}: ${counted(done, 'file')} done in ${counted(calls, 'call')} of ${by}.`;
    }),
  ];
  if (mode === 'test')
    lines.push('This was a test, and nothing was written. -I defer writes the lists, and -I yes calls the scripts.');
  else if (lines.length === 0) lines.push('No file went to a list or a script.');
  print(`\n${lines.map(printable).join('\n')}`);
}

function reportTrouble({ scan, scripts, lists }: ApplyResult): void {
  for (const text of describeLeftOut(scan.leftOut ?? [])) note(`note: ${text}`);
  for (const text of stubWarnings(scan)) note(`warning: ${text}`);
  if (scan.unreadable > 0) {
    const count = counted(scan.unreadable, 'entry', 'entries');
    note(
      `warning: ${count} could not be read, and no rule saw them or what they hold: ${printable(scan.examples.join(', '))}`,
    );
    process.exitCode = 2;
  }
  for (const { name, action, error, failed, skipped } of scripts.filter((script) => script.error)) {
    const counts = `Failed calls held ${counted(failed, 'file')}, and ${skipped} more were not sent`;
    note(
      printable(
        `error: the script of ${name} failed to ${action}: ${error}. ${counts}. Run the command again once that is fixed.`,
      ),
    );
    process.exitCode =
      lists.length > 0 || scripts.some(({ done, isBuiltIn }) => done > 0 || (isBuiltIn && /status 2/.test(error ?? '')))
        ? 2
        : 1;
  }
}
