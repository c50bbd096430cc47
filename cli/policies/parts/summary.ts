import { printable } from '../../../lib/base/text/names.js';
import { formatCount, formatSize } from '../../../lib/base/text/units.js';
import { formatPercent } from '../../../lib/policy/plan/notes.js';
import type { Amount, Explanation, PlanSummary, PoolSummary, RuleSummary } from '../../../lib/policy/plan/types.js';
import { formatDiagnostic } from '../../../lib/policy/source/diagnostic.js';
import { Accounts } from '../../../lib/results/accounts.js';
import { note, print, printTable, type TableColumn } from '../../shared/output.js';

const size = (bytes: number | null): string => (bytes === null ? 'unknown' : formatSize(bytes));

const AMOUNT: TableColumn<Amount>[] = [
  { title: 'files', cell: (row) => formatCount(row.files), align: 'right' },
  { title: 'size', cell: (row) => size(row.bytes), align: 'right' },
  { title: 'freed', cell: (row) => size(row.freedBytes), align: 'right' },
];

type Owner = PlanSummary['owners'][number] & { owner?: string | null };

/** Adds `owner`, which is null for a uid that the system does not know. */
export async function withNames(owners: Owner[]): Promise<Owner[]> {
  const users = new Accounts('passwd');
  await users.learn(owners.map(({ uid }) => uid));
  return owners.map((row) => ({ ...row, owner: users.nameOf(row.uid) }));
}

export function printWarnings({ warnings }: PlanSummary): void {
  for (const warning of warnings) note(formatDiagnostic(warning));
}

export async function printPlan({ rules, tlds, owners, pools, notes }: PlanSummary): Promise<void> {
  const section = async <Row>(columns: TableColumn<Row>[], rows: Row[]): Promise<void> => {
    if (rows.length === 0) return;
    print('');
    await printTable(columns, rows);
  };
  if (rules.length === 0) print('\nThe policy has no MIGRATE, DELETE, EXCLUDE or LIST rule.');
  await section<RuleRow>(
    [
      { title: 'rule', cell: (row) => row.name },
      { title: 'action', cell: (row) => row.action },
      { title: 'matched', cell: (row) => row.matched, align: 'right' },
      ...AMOUNT,
    ],
    rules.flatMap(ruleRows),
  );
  await section<PlanSummary['tlds'][number]>([{ title: 'tld', cell: (row) => row.tld ?? '(no tld)' }, ...AMOUNT], tlds);
  await section<Owner>(
    [{ title: 'owner', cell: (row) => row.owner ?? String(row.uid ?? 'unknown') }, ...AMOUNT],
    await withNames(owners),
  );
  await section<PoolSummary>(
    [
      { title: 'pool', cell: (pool) => pool.name },
      { title: 'size', cell: (pool) => size(pool.size), align: 'right' },
      { title: 'before', cell: (pool) => occupancy(pool.usedBefore, pool.percentBefore), align: 'right' },
      { title: 'after', cell: (pool) => occupancy(pool.usedAfter, pool.percentAfter), align: 'right' },
      { title: 'figures from', cell: (pool) => (pool.source === 'option' ? '--pool-size' : pool.source) },
    ],
    pools,
  );
  if (notes.length > 0) print(`\n${notes.map(printable).join('\n')}`);
}

type RuleRow = Amount & { name: string; action: string; matched: string };

/** A rule that both migrates and premigrates gets a row for each. */
function ruleRows(rule: RuleSummary): RuleRow[] {
  const parts: [string, Amount][] = rule.files > 0 ? Object.entries(rule.actions) : [[rule.action, rule]];
  const preposition = rule.action === 'list' ? 'in' : rule.action === 'exclude' ? 'from' : 'to';
  return parts.map(([action, amount], at) => ({
    ...amount,
    name: at === 0 ? rule.name : '',
    action: rule.target === null ? action : `${action} ${preposition} ${rule.target}`,
    matched: at === 0 ? formatCount(rule.matched.files) : '',
  }));
}

function occupancy(bytes: number | null, percent: number | null): string {
  return percent === null ? size(bytes) : `${size(bytes)} (${formatPercent(percent)})`;
}

export function printExplanation({ path, verdicts, rules }: Explanation): void {
  const lines = [path, ...verdicts.map(({ list, reason }) => (list === null ? reason : `List ${list}: ${reason}`))];
  for (const { name, result, conditions } of rules) {
    lines.push('', `Rule ${name}: ${result}`);
    for (const { text, holds, values } of conditions) {
      const shown = Object.entries(values).map(([label, value]) => `         ${label} = ${value ?? 'NULL'}`);
      lines.push(`  ${String(holds ?? 'NULL').padEnd(5)}  ${text}`, ...shown.map((line) => `  ${line}`));
    }
  }
  print(lines.map(printable).join('\n'));
}
