import { once } from 'node:events';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { formatCount, formatSize } from '../../lib/base/text/units.js';
import { outcomeLabel, type TierSummary } from '../../lib/pipeline/run/tier-summary.js';
import { readPlanFile } from '../../lib/policy/plan/plan-file.js';
import { loadContext } from '../../lib/site/context.js';
import { readGarbageList } from '../../lib/tiering/gc/list.js';
import { summaryOf } from '../../lib/tiering/plan/ledger.js';
import {
  allPlans,
  asOfNow,
  canBeRevived,
  isOpen,
  PLAN_FILES,
  planPath,
  requirePlan,
} from '../../lib/tiering/plan/store.js';
import type { TierPlan } from '../../lib/tiering/plan/types.js';
import { policyName } from '../policies/parts/policy-name.js';
import { type CommonFlags, wholeNumber } from '../shared/command.js';
import { JsonArray, pathFields } from '../shared/json-array.js';
import { print, printJson, printTable, type TableColumn } from '../shared/output.js';
import { noteWarningsAndNextStep, printTierPlan } from './parts/show-plan.js';
import { describeTier, isRefused, tierJson } from './parts/summary.js';

interface Flags extends CommonFlags {
  device?: string;
  files?: boolean;
  limit: number;
}

export function define(command: Command): void {
  command
    .argument('[id]', 'one plan (default: the latest plans)')
    .option('--files', "list that plan's files, or its objects")
    .option('--device <name>', 'only the plans of this device')
    .option('--limit <n>', 'how many plans to list', wholeNumber(1), 20)
    .action(async (id: string | undefined, flags: Flags) => {
      const { data } = await loadContext(flags);
      if (id === undefined) return listPlans(data, flags);
      const plan = asOfNow(requirePlan(data, id));
      if (flags.files) return listFiles(data, plan, flags);
      if (flags.json) return printJson(planJson(data, plan));
      await printTierPlan(plan);
      if (plan.state !== 'waiting') print(describeTier(summaryOf(data, plan)).join('\n'));
      noteWarningsAndNextStep(plan);
    });
}

function planJson(data: string, plan: TierPlan): object {
  const { workflowId, createdAt, expiresAt, digest, notes } = plan;
  const [rules, tlds] = [plan.rules, plan.tlds].map((rows) =>
    rows.map((row) => ({ ...row, bytes: BigInt(row.bytes) })),
  );
  return { ...tierJson(summaryOf(data, plan)), workflowId, createdAt, expiresAt, digest, rules, tlds, notes };
}

async function listPlans(data: string, { device, files, limit, json }: Flags): Promise<void> {
  if (files) throw new InputError('--files needs the id of a plan. `ilm plans` lists them.');
  const plans = allPlans(data)
    .filter((plan) => device === undefined || plan.device === device)
    .slice(0, limit)
    .map(asOfNow);
  if (json) return printJson(plans.map((plan) => planJson(data, plan)));
  if (plans.length === 0) return print('No plans yet. `ilm tier` makes one.');
  const rows = plans.map((plan) => ({ ...summaryOf(data, plan), createdAt: plan.createdAt }));
  const count = (title: string, key: 'done' | 'skipped' | 'failed'): TableColumn<TierSummary> => ({
    title,
    cell: (row) => (row.approvedBy ? formatCount(row[key]) : ''),
    align: 'right',
  });
  await printTable<(typeof rows)[number]>(
    [
      { title: 'plan', cell: (row) => row.plan },
      { title: 'state', cell: stateOf },
      { title: 'made (UTC)', cell: (row) => row.createdAt.slice(0, 19).replace('T', ' ') },
      { title: 'device', cell: (row) => row.device },
      { title: 'files', cell: (row) => formatCount(row.planned.files), align: 'right' },
      { title: 'size', cell: (row) => formatSize(BigInt(row.planned.bytes)), align: 'right' },
      count(rows.some(({ kind }) => kind === 'gc') ? 'moved/deleted' : 'moved', 'done'),
      count('skipped', 'skipped'),
      ...(rows.some(({ failed }) => failed > 0) ? [count('failed', 'failed')] : []),
      { title: 'policy', cell: (row) => (row.kind === 'gc' ? '(ilm gc)' : policyName(row.policy)) },
    ],
    rows,
  );
}

function stateOf(summary: TierSummary): string {
  const { waitingFor } = summary;
  if (waitingFor) return `running (${printable(waitingFor.target)} is ${waitingFor.trouble})`;
  return isRefused(summary) ? 'failed (refused)' : outcomeLabel(summary);
}

async function listFiles(data: string, plan: TierPlan, { json }: Flags): Promise<void> {
  if (!isOpen(plan) && !canBeRevived(data, plan)) {
    throw new InputError(
      `The plan ${plan.id} is over, and its list is gone. See \`ilm query "SELECT * FROM actions WHERE plan = '${plan.id}'"\`.`,
    );
  }
  const array = json ? new JsonArray() : undefined;
  for await (const { fields, line } of entriesOf(planPath(data, plan.id, PLAN_FILES.list), plan)) {
    if (array) array.add(fields);
    else print(line);
    if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
  }
  array?.end();
}

async function* entriesOf(list: string, { kind }: TierPlan): AsyncGenerator<{ fields: object; line: string }> {
  const lineOf = (first: string, size: bigint | number | null, name: string): string =>
    printable(`${first.padEnd(10)}  ${String(size ?? '?').padStart(15)}  ${name}`);
  if (kind !== 'gc') {
    for await (const { action, size, path } of readPlanFile(list))
      yield { fields: { ...pathFields(path), action, size }, line: lineOf(action, size, nameToText(path)) };
    return;
  }
  for await (const { kind: what, target, object, bytes: size, path } of readGarbageList(list)) {
    const origin = what === 'parts' ? '  (an abandoned upload)' : path ? `  (was ${path})` : '';
    const fields = { action: 'collect', kind: what, target, object, size, path: path ?? null };
    yield { fields, line: lineOf(target, size, object + origin) };
  }
}
