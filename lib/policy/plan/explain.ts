import { queryRows } from '../../base/duckdb.js';
import { InputError } from '../../base/errors.js';
import { sqlString } from '../../base/sql.js';
import { attributeSql, compile } from '../sql/compile.js';
import { textOfExpr } from '../typing/expr.js';
import { isPass, OUTCOMES, type Outcome, type Pass } from './chooser.js';
import { type Condition, conditionsOf } from './conditions.js';
import { decided } from './decide.js';
import type { Sequence, Step } from './steps.js';
import type { Explanation } from './types.js';
import type { Workspace } from './workspace.js';

type RuleTrace = Explanation['rules'][number];

const REASONS: Record<Pass, string> = {
  'low mark': 'files of greater weight already bring its pool down to the mark of THRESHOLD',
  excluded: 'that rule is an exclusion',
  'no room': 'the target pool has no room for it under its limit',
  'in place': 'it is already in the target pool',
  'has copy': 'it already has an external copy',
  'other name': 'it is a hard link, and another of its names stands for it',
  'excluded name': 'it is a hard link, and another of its names is excluded',
  'unseen name': 'it is a hard link, and has a name that was not scanned and may be excluded',
  'moved since': 'it has been migrated since the snapshot',
  'changed since': 'an earlier plan found it changed, read or gone since the snapshot',
};

/** Why a file was chosen or not. `path` is spelled as the snapshot's `path` column spells it. */
export async function explain(workspace: Workspace, path: string): Promise<Explanation> {
  const { db, files, sequences } = workspace;
  await db.run(`CREATE OR REPLACE TEMP TABLE asked AS
    SELECT * FROM ${files} WHERE path = ${sqlString(path)} ORDER BY path_bytes NULLS FIRST LIMIT 1`);
  if ((await queryRows(db, 'SELECT 1 FROM asked')).length === 0) {
    throw new InputError(`${path} is not in the snapshot. Give its whole path, as \`ilm query\` shows it.`);
  }
  const explanation: Explanation = { path, verdicts: [], rules: [] };
  for (const sequence of sequences) {
    const { step, outcome, weight } = await findCandidate(workspace, sequence);
    explanation.verdicts.push({
      list: sequence.list,
      rule: step?.rule.name ?? null,
      action: outcome && !isPass(outcome) ? outcome : null,
      reason: reasonFor(step, outcome, weight),
    });
    for (const each of sequence.steps) explanation.rules.push(await trace(workspace, each, step));
  }
  return explanation;
}

async function findCandidate(
  { db, slots }: Workspace,
  sequence: Sequence,
): Promise<{ step?: Step; outcome?: Outcome; weight?: number | null }> {
  const [row] = await queryRows<{ slot: number; outcome: number; weight: number | null }>(
    db,
    `SELECT slot, outcome, weight FROM ${decided(sequence)} AS c
     JOIN asked ON c.path = asked.path AND c.path_bytes IS NOT DISTINCT FROM asked.path_bytes`,
  );
  return row ? { step: slots.unpack(row.slot).step, outcome: OUTCOMES[row.outcome], weight: row.weight } : {};
}

function reasonFor(step?: Step, outcome?: Outcome, weight?: number | null): string {
  if (!step || !outcome) return 'Not chosen: no rule matches it.';
  const weighed = weight === Number.POSITIVE_INFINITY ? '' : `, with the weight ${weight ?? 'NULL'}`;
  if (!isPass(outcome)) return `Chosen to ${outcome} by the rule ${step.rule.name}${weighed}.`;
  return `Not chosen: it matches the rule ${step.rule.name}${weighed}, but ${REASONS[outcome]}.`;
}

async function trace(workspace: Workspace, step: Step, matched?: Step): Promise<RuleTrace> {
  const { name } = step.rule;
  if (matched && step.index > matched.index) return { name, result: 'not reached', conditions: [] };
  const conditions: RuleTrace['conditions'] = [];
  for (const condition of conditionsOf(step, workspace)) {
    const shown = [...shownValues(condition, step, workspace)];
    const columns = [condition.sql, ...shown.map(([, sql]) => `CAST(${sql} AS VARCHAR)`)];
    const [[holds, ...values] = []] = (
      await workspace.db.runAndReadAll(`SELECT ${columns.join(', ')} FROM asked`)
    ).getRowsJS();
    const named = Object.fromEntries(shown.map(([label], at) => [label, values[at] as string | null]));
    conditions.push({ text: condition.text, holds: holds as boolean | null, values: named });
  }
  return { name, result: step === matched ? 'matches' : 'does not match', conditions };
}

/** The attributes in a condition, and the number that it compares, such as an age in days. */
function shownValues({ attributes, expr }: Condition, { rule }: Step, { scope }: Workspace): Map<string, string> {
  const named = attributes.filter((name) => name !== 'PATH_NAME' && name !== 'NAME');
  const sides = expr?.kind === 'call' && /^[<>=]/.test(expr.name) ? expr.args : [];
  const computed = sides.filter(
    (side) => side.kind === 'call' && side.name !== 'FLOAT' && /integer|float/.test(side.type),
  );
  return new Map([
    ...named.map((name): [string, string] => [name, attributeSql(name, rule.at, scope)]),
    ...computed.map((side): [string, string] => [textOfExpr(side), compile(side, scope)]),
  ]);
}
