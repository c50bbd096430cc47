import { sqlString } from '../../base/sql.js';
import { attributeSql, compile, hasCopySql } from '../sql/compile.js';
import type { AttributeName } from '../typing/attributes.js';
import { conjuncts, type Expr, partsOf, textOfExpr } from '../typing/expr.js';
import { isBelow, POOL_SQL } from './pools.js';
import type { Step } from './steps.js';
import type { Workspace } from './workspace.js';

export interface Condition {
  text: string;
  sql: string;
  attributes: AttributeName[];
  expr?: Expr;
}

export const REGULAR_SQL =
  "coalesce(starts_with(mode, '-'), NOT (contains(misc, 'D') OR contains(misc, 'L') OR contains(misc, 'O')), true)";

const listSql = (names: string[]): string => names.map(sqlString).join(', ');

/** Everything that must hold for a step to apply to a file. */
export function conditionsOf(step: Step, { scope, pools }: Pick<Workspace, 'scope' | 'pools'>): Condition[] {
  const { rule, from, high } = step;
  const written = (expr: Expr): Condition => {
    const attributes = partsOf(expr).flatMap((part) => (part.kind === 'attribute' ? part.name : []));
    return { text: textOfExpr(expr), sql: compile(expr, scope), attributes, expr };
  };
  const clause = (text: string, name: AttributeName, test: (column: string) => string): Condition => {
    return { text, sql: test(attributeSql(name, rule.at, scope)), attributes: [name] };
  };
  const conditions = conjuncts(rule.when).map(written);
  if (!rule.directoriesPlus) conditions.push({ text: 'it is a regular file', sql: REGULAR_SQL, attributes: [] });
  const fromText = `FROM POOL '${rule.fromPool?.text}'`;
  if (from === 'external') conditions.push(clause(fromText, 'MISC_ATTRIBUTES', hasCopySql));
  else if (from) conditions.push(clause(fromText, 'POOL_NAME', (pool) => `${pool} IN (${listSql(from)})`));
  if (high) {
    const below = pools.filter((pool) => isBelow(pool, high)).map(({ name }) => name);
    const sql = below.length > 0 ? `${POOL_SQL} NOT IN (${listSql(below)})` : 'true';
    conditions.push({ text: `its pool is at least ${high}% full`, sql, attributes: [] });
  }
  const filesets = listSql(rule.filesets?.map(({ text }) => text) ?? []);
  if (filesets)
    conditions.push(clause(`FOR FILESET (${filesets})`, 'FILESET_NAME', (name) => `${name} IN (${filesets})`));
  return [...conditions, ...conjuncts(rule.where).map(written)];
}

export function allOf(conditions: Condition[]): string {
  return conditions.map(({ sql }) => `(${sql})`).join(' AND ') || 'true';
}

/** SQL that gives a value for the first step that applies to a file, or NULL. */
export function firstMatchSql(steps: Step[], workspace: Workspace, sqlFor: (step: Step) => string): string {
  const cases = steps.map((step) => `WHEN ${allOf(conditionsOf(step, workspace))} THEN ${sqlFor(step)}`);
  return `CASE ${cases.join(' ')} END`;
}
