import { queryRows } from '../../base/duckdb.js';
import { IS_CHOSEN_SQL, isPass, OUTCOMES, type Outcome } from './chooser.js';
import { chosenSql } from './chosen.js';
import { decided } from './decide.js';
import { type Pool, percentFull } from './pools.js';
import { LINK_SQL, LINKS, leavesPool, SLOT_STATE_SQL, type Slot } from './slots.js';
import { externalOf, type Step } from './steps.js';
import { ACTIONS, type Amount, type PlanSummary, type PoolSummary, type RuleSummary } from './types.js';
import type { Workspace } from './workspace.js';

/** The candidates of one slot that fared alike. */
export interface Tally extends Amount {
  slot: Slot;
  outcome: Outcome;
  target?: Pool;
  kb: number;
}

const MOST_AFFECTED = 10;

const is = (outcome: Outcome): string => `outcome = ${OUTCOMES.indexOf(outcome)}`;

function amountSql({ scope }: Workspace): string {
  const frees = `${LINK_SQL} = ${LINKS.indexOf('whole')} AND (${is('delete')} OR (${is('migrate')} AND ${SLOT_STATE_SQL} < 2))`;
  const total = (column: 'size' | 'kballoc', test: string): string =>
    scope.attributes.includes(column)
      ? `coalesce(sum(CASE WHEN ${test} THEN ${column} END), 0)::DOUBLE`
      : 'NULL::DOUBLE';
  return `count(*)::DOUBLE AS files, ${total('size', `${LINK_SQL} <> ${LINKS.indexOf('repeat')}`)} AS bytes,
    ${total('kballoc', frees)} * 1024 AS "freedBytes"`;
}

export async function tally(workspace: Workspace): Promise<Tally[]> {
  const { db, sequences, slots, pools } = workspace;
  const tallies: Tally[] = [];
  for (const sequence of sequences) {
    const rows = await queryRows<Amount & Record<'slot' | 'outcome' | 'target' | 'kb', number>>(
      db,
      `SELECT slot, outcome, target, ${amountSql(workspace)}, coalesce(sum(CASE WHEN ${IS_CHOSEN_SQL} THEN kballoc END), 0)::DOUBLE AS kb
       FROM ${decided(sequence)} GROUP BY slot, outcome, target`,
    );
    for (const row of rows) {
      tallies.push({
        ...row,
        slot: slots.unpack(row.slot),
        outcome: OUTCOMES[row.outcome] as Outcome,
        target: pools[row.target],
      });
    }
  }
  return tallies;
}

export async function summarize(
  workspace: Workspace,
  tallies: Tally[],
): Promise<Pick<PlanSummary, 'rules' | 'actions' | 'tlds' | 'owners' | 'pools'>> {
  return {
    rules: workspace.steps.map((step) => ruleSummary(step, tallies, workspace)),
    actions: byAction(tallies, workspace),
    ...(await mostAffected(workspace)),
    pools: workspace.pools.map((pool) => poolSummary(pool, tallies, workspace)),
  };
}

function sum(parts: Amount[], { scope }: Workspace): Amount {
  const total = (key: keyof Amount): number => parts.reduce((so, part) => so + (part[key] ?? 0), 0);
  return {
    files: total('files'),
    bytes: scope.attributes.includes('size') ? total('bytes') : null,
    freedBytes: scope.attributes.includes('kballoc') ? total('freedBytes') : null,
  };
}

function byAction(tallies: Tally[], workspace: Workspace): PlanSummary['actions'] {
  return Object.fromEntries(
    ACTIONS.flatMap((action) => {
      const parts = tallies.filter(({ outcome }) => outcome === action);
      return parts.length > 0 ? [[action, sum(parts, workspace)]] : [];
    }),
  );
}

function ruleSummary(step: Step, all: Tally[], workspace: Workspace): RuleSummary {
  const { name, toPool, subject } = step.rule;
  const tallies = all.filter(({ slot }) => slot.step === step);
  const { files, bytes } = sum(tallies, workspace);
  return {
    name,
    action: step.action,
    target: (toPool ?? subject)?.text ?? null,
    ...sum(
      tallies.filter(({ outcome }) => !isPass(outcome)),
      workspace,
    ),
    matched: { files, bytes },
    actions: byAction(tallies, workspace),
    external: externalOf(step),
  };
}

function poolSummary(pool: Pool, tallies: Tally[], { scope }: Workspace): PoolSummary {
  let after = pool.usedKb;
  for (const { slot, outcome, target, kb, bytes } of tallies) {
    const isLeaving = target !== undefined || outcome === 'migrate' || outcome === 'delete';
    if (isLeaving && slot.pool === pool && leavesPool(slot)) after -= kb;
    const recalledKb = slot.state === 'migrated' ? Math.ceil((bytes ?? 0) / 1024) : 0;
    if (target === pool) after += outcome === 'recall' ? recalledKb : kb;
  }
  after = Math.max(after, 0);
  const known = (value: number | null): number | null => (scope.attributes.includes('kballoc') ? value : null);
  return {
    name: pool.name,
    source: pool.source,
    size: pool.sizeKb ? pool.sizeKb * 1024 : null,
    usedBefore: known(pool.usedKb * 1024),
    usedAfter: known(after * 1024),
    percentBefore: known(percentFull(pool.usedKb, pool)),
    percentAfter: known(percentFull(after, pool)),
  };
}

async function mostAffected(workspace: Workspace): Promise<Pick<PlanSummary, 'tlds' | 'owners'>> {
  const chosen = chosenSql(workspace, { once: true });
  if (chosen === undefined) return { tlds: [], owners: [] };
  const rows = await queryRows<Amount & { tld: string | null; owner: number | null; isOwner: number }>(
    workspace.db,
    `SELECT tld, uid::DOUBLE AS owner, grouping(tld)::INTEGER AS "isOwner", ${amountSql(workspace)}
     FROM (${chosen}) GROUP BY GROUPING SETS ((tld), (uid)) HAVING files > 0
     QUALIFY row_number() OVER (PARTITION BY "isOwner" ORDER BY bytes DESC, files DESC, tld, uid) <= ${MOST_AFFECTED}
     ORDER BY bytes DESC, files DESC, tld, uid`,
  );
  return {
    tlds: rows
      .filter((row) => !row.isOwner)
      .map(({ tld, files, bytes, freedBytes }) => ({ tld, files, bytes, freedBytes })),
    owners: rows
      .filter((row) => row.isOwner)
      .map(({ owner, files, bytes, freedBytes }) => ({ uid: owner, files, bytes, freedBytes })),
  };
}
