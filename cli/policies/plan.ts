import { resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseDate, parseTime } from '../../lib/base/text/dates.js';
import { counted, parseSize } from '../../lib/base/text/units.js';
import { writePathList } from '../../lib/policy/plan/plan-file.js';
import {
  type PlanRequest,
  planPolicy,
  type SnapshotPlan,
  type SnapshotPlanSummary,
  withPlan,
} from '../../lib/policy/plan/plan-snapshot.js';
import { parsePoolSizes } from '../../lib/policy/plan/pool-sizes.js';
import type { Explanation } from '../../lib/policy/plan/types.js';
import { parseMacroFlags } from '../../lib/policy/source/m4.js';
import { loadContext } from '../../lib/site/context.js';
import { orShipped } from '../../lib/site/policies.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { flagValue, repeated } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { addPlanningFlags, type PlanningFlags } from '../shared/policy-flags.js';
import { policyName } from './parts/policy-name.js';
import { printExplanation, printPlan, printWarnings, withNames } from './parts/summary.js';

interface Flags extends PlanningFlags {
  device?: string;
  acq?: string;
  now?: Date;
  list?: string;
  rule?: string[];
  explain?: string;
  memory?: number;
}

type Result = SnapshotPlanSummary & { explanation?: Explanation };

export function define(command: Command): void {
  command
    .argument('<policy>', 'the policy file', orShipped)
    .option('--device <name>', 'the device (default: the only one)')
    .option('--acq <date>', 'the snapshot (default: the newest)', flagValue(parseDate))
    .option('--now <time>', 'CURRENT_TIMESTAMP, in UTC (default: the present)', flagValue(parseTime));
  addPlanningFlags(command)
    .option('--list <file>', 'write the chosen paths there, each ended by a NUL')
    .option('--rule <name>', 'with --list, only the files of this rule; may be repeated', repeated)
    .option('--explain <path>', 'say why this file is or is not chosen')
    .option('--memory <size>', 'spill to disk beyond this much', flagValue(parseSize))
    .action(plan);
}

async function plan(policy: string, flags: Flags): Promise<void> {
  if (flags.rule && flags.list === undefined)
    throw new InputError('--rule narrows what --list writes. Add --list FILE.');
  const context = await loadContext(flags);
  const request: PlanRequest = {
    policy,
    device: chooseDevice(context, flags.device),
    acq: flags.acq,
    now: flags.now,
    macros: parseMacroFlags(flags.macro),
    poolSizes: parsePoolSizes(flags.poolSize),
    limits: { memory: flags.memory },
  };
  const needsFiles = flags.list !== undefined || flags.explain !== undefined;
  const result: Result = await (needsFiles
    ? withPlan(context, request, (made) => useFiles(made, flags))
    : planPolicy(context, request));
  printWarnings(result);
  for (const caveat of result.caveats) note(`warning: ${caveat}`);
  if (flags.json) return printJson({ ...result, owners: await withNames(result.owners) });
  if (result.explanation) return printExplanation(result.explanation);
  const snapshot = `the snapshot of ${result.device} from ${result.acq}`;
  print(`${policyName(policy)} on ${snapshot}, as of ${result.now.slice(0, 19)}Z. Nothing was changed.`);
  await printPlan(result);
}

async function useFiles(made: SnapshotPlan, { list, rule, explain }: Flags): Promise<Result> {
  const explanation = explain === undefined ? undefined : await made.explain(resolve(explain));
  if (list !== undefined) {
    const count = await writePathList(made, list, { rules: rule?.flatMap((name) => rulesNamed(name, made.summary)) });
    note(`Wrote ${counted(count, 'path')} to ${list}.`);
  }
  return { ...made.summary, explanation };
}

function rulesNamed(name: string, { rules }: SnapshotPlanSummary): number[] {
  const found = rules.flatMap((rule, index) => (rule.name === name ? [index] : []));
  if (found.length > 0) return found;
  throw new InputError(
    `The policy has no rule "${name}" that chooses files. It has: ${rules.map((rule) => rule.name).join(', ')}.`,
  );
}
