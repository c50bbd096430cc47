// The first phase of mmapplypolicy: one pass finds each file's first matching rule, and its weight.
import { sqlString } from '../../base/sql.js';
import { excerpt, fail } from '../source/diagnostic.js';
import { attributeSql, compile } from '../sql/compile.js';
import { conjuncts, textOfExpr } from '../typing/expr.js';
import { allOf, conditionsOf, firstMatchSql } from './conditions.js';
import { checkOtherNames } from './other-names.js';
import { MAY_REPEAT_SQL, POOL_SQL, SAME_FILE_SQL } from './pools.js';
import { LINKS } from './slots.js';
import type { Sequence, Step } from './steps.js';
import { byStep, orderSql, type Workspace } from './workspace.js';

export async function findCandidates(workspace: Workspace, sequence: Sequence): Promise<void> {
  const sql = candidatesSql(workspace, sequence);
  try {
    await workspace.db.run(`CREATE OR REPLACE TEMP TABLE ${sequence.table} AS ${sql}`);
  } catch (error) {
    await blameExpression(workspace, sequence, error);
    throw error;
  }
  await markHardLinks(workspace, sequence);
  await checkOtherNames(workspace, sequence);
}

/** Building the SQL reports whatever a rule needs and the files lack. */
export function candidatesSql(workspace: Workspace, { steps }: Sequence): string {
  const { files, sinceSql = '0', scope, pools, slots, detail } = workspace;
  const [first, second] = steps;
  const firstMatch = firstMatchSql(steps, workspace, ({ index }) => String(index));
  // A plain WHERE lets DuckDB skip row groups, which it cannot do for a CASE.
  const matches =
    first && !second
      ? `SELECT *, ${first.index} AS step FROM ${files} WHERE ${allOf(conditionsOf(first, workspace))}`
      : `SELECT * FROM (SELECT *, ${firstMatch} AS step FROM ${files}) WHERE step IS NOT NULL`;
  const poolIndex =
    pools.length > 1 ? `list_position([${pools.map(({ name }) => sqlString(name))}], ${POOL_SQL}) - 1` : '0';
  const columns = [
    `${slots.packSql('step', poolIndex, sinceSql)} AS slot`,
    `CAST(${byStep('step', steps, (step) => weightSql(step, workspace))} AS DOUBLE) AS weight`,
    `CAST(coalesce(${byStep('step', steps, (step) => costSql(step, workspace))}, 0) AS DOUBLE) AS cost`,
    'size, kballoc, tld, uid, inode, generation, nlink, 1::INTEGER AS names',
  ];
  if (detail !== 'summary') columns.push('path, path_bytes, access, modify, change');
  if (detail === 'show')
    columns.push(`${byStep('step', steps, ({ rule }) => (rule.show ? compile(rule.show, scope) : "''"))} AS shown`);
  return `SELECT ${columns.join(', ')} FROM (${matches})`;
}

function weightSql({ rule, low }: Step, { scope }: Workspace): string {
  if (rule.weight) return compile(rule.weight, scope);
  return low === undefined ? "CAST('inf' AS DOUBLE)" : 'kballoc';
}

/** The KB that a file counts for against thresholds and limits. */
function costSql({ rule, action, low }: Step, { scope }: Workspace): string {
  if (rule.size) return compile(rule.size, scope);
  if (action === 'recall') return `ceil(${rule.limit ? attributeSql('FILE_SIZE', rule.at, scope) : 'size'} / 1024)`;
  return low !== undefined || rule.limit ? attributeSql('KB_ALLOCATED', rule.at, scope) : 'kballoc';
}

/** A file's first name stands for its content. For a deletion it is the last, since only that frees anything. */
async function markHardLinks(workspace: Workspace, sequence: Sequence): Promise<void> {
  const { table, steps } = sequence;
  const purpose = byStep(workspace.slots.stepSql, steps, ({ action }) =>
    sqlString(/^(delete|exclude)$/.test(action) ? action : ''),
  );
  await workspace.db.run(`
    UPDATE ${table} SET slot = slot + links.link FROM (
      SELECT id, CASE WHEN nth <> (CASE purpose WHEN 'delete' THEN listed ELSE 1 END) THEN ${LINKS.indexOf('repeat')}
                      WHEN purpose = 'delete' AND listed < nlink THEN ${LINKS.indexOf('kept')} END AS link
      FROM (SELECT rowid AS id, nlink, ${purpose} AS purpose, count(*) OVER file AS listed,
                   row_number() OVER (file ORDER BY ${orderSql(workspace, sequence, 'rowid')}) AS nth
            FROM ${table} WHERE nlink > 1 AND inode IS NOT NULL OR ${MAY_REPEAT_SQL}
            WINDOW file AS (PARTITION BY ${SAME_FILE_SQL}, ${purpose}))
    ) AS links WHERE ${table}.rowid = links.id AND links.link IS NOT NULL`);
}

const EVALUATION_ERROR = /^(?:Out of Range|Conversion|Invalid Input|Syntax|Binder|Parser) Error: (.*)/;

/** DuckDB does not say which expression failed, so this tries them one by one. */
async function blameExpression(
  { db, files, scope, detail }: Workspace,
  { steps }: Sequence,
  error: unknown,
): Promise<void> {
  const causeOf = (thrown: unknown): string | undefined =>
    EVALUATION_ERROR.exec((thrown as Error).message)?.[1]?.replace(/ Use "SET .*/, '');
  if (causeOf(error) === undefined) return;
  for (const { rule } of steps) {
    const clauses = [
      rule.when,
      ...conjuncts(rule.where),
      rule.weight,
      rule.size,
      detail === 'show' ? rule.show : undefined,
    ];
    for (const expr of clauses.filter((each) => each !== undefined)) {
      const cause = await db
        .run(`SELECT max(hash(${compile(expr, scope)})) FROM ${files}`)
        .then(() => undefined, causeOf);
      if (cause === undefined) continue;
      const suggestion = /overflow/i.test(cause)
        ? 'Write one number with a decimal point, as in 1024.0.'
        : 'Correct or simplify it.';
      fail(
        expr.syntax.at,
        `${excerpt(textOfExpr(expr))} cannot be evaluated: ${cause.slice(0, 200)}`,
        suggestion,
        'evaluation',
      );
    }
  }
}
