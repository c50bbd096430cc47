// Moving a file moves it under all its names, so it stays if any of them is excluded.
import { queryRows } from '../../base/duckdb.js';
import { conjuncts, type Expr, partsOf } from '../typing/expr.js';
import { allOf, conditionsOf, firstMatchSql, REGULAR_SQL } from './conditions.js';
import { MAY_REPEAT_SQL, SAME_FILE_SQL } from './pools.js';
import { LINK_SQL, LINKS } from './slots.js';
import type { Sequence, Step } from './steps.js';
import type { Workspace } from './workspace.js';

const IS_LINKED_SQL = `(nlink > 1 AND inode IS NOT NULL OR ${MAY_REPEAT_SQL})`;

/** A deletion or a list concerns the one name, and leaves the others as they are. */
const movesContent = ({ action }: Step): boolean => !['exclude', 'delete', 'list'].includes(action);

const testsName = (expr?: Expr): boolean =>
  partsOf(expr).some((part) => part.kind === 'attribute' && (part.name === 'PATH_NAME' || part.name === 'NAME'));

/** As in `WHERE NOT (PATH_NAME LIKE '%/pinned/%')`, which is how many policies spell an exclusion. */
function shunsName(expr: Expr, isNegated: boolean = false): boolean {
  if (expr.kind !== 'call') return false;
  if (expr.name === 'NOT') return expr.args.some((arg) => shunsName(arg, !isNegated));
  if (expr.name === 'AND' || expr.name === 'OR') return expr.args.some((arg) => shunsName(arg, isNegated));
  return testsName(expr) && isNegated !== (expr.name === '<>');
}

const shunningTests = ({ rule }: Step): Expr[] => conjuncts(rule.where).filter((test) => shunsName(test));

/** Whether one name of a file could be excluded while another is not. */
export function excludesByName(steps: Step[]): boolean {
  const lastExclusion = steps.findLastIndex(({ action }) => action === 'exclude');
  const isByRule = steps.slice(0, lastExclusion + 1).some(({ rule }) => testsName(rule.where));
  return isByRule || steps.filter(movesContent).some((step) => shunningTests(step).length > 0);
}

/** Whether a file with a name that the planner was not shown has to stay. */
export function needsEveryName({ sequences, isFiltered }: Workspace): boolean {
  const moves = sequences.find(({ list }) => list === null);
  return moves !== undefined && (isFiltered === true || excludesByName(moves.steps));
}

/** Marks the candidates that another name holds back, and notes how many names each of the others has. */
export async function checkOtherNames(workspace: Workspace, { table, list, steps }: Sequence): Promise<void> {
  const { db, files, slots } = workspace;
  if (list !== null || !needsEveryName(workspace)) return;
  const isStep = (test: (step: Step) => boolean): string =>
    `list_contains([${steps.filter(test).map(({ index }) => index)}]::INTEGER[], ${slots.stepSql})`;
  const standsForFile = `${LINK_SQL} = ${LINKS.indexOf('whole')} AND ${isStep(movesContent)}`;
  const some = await queryRows(db, `SELECT 1 FROM ${table} WHERE ${standsForFile} AND ${IS_LINKED_SQL} LIMIT 1`);
  if (some.length === 0) return;
  await db.run(`
    UPDATE ${table} SET names = seen.count, slot = slot + CASE
      WHEN seen.is_excluded THEN ${LINKS.indexOf('excluded')}
      WHEN seen.count < nlink AND ${isStep(({ action }) => action !== 'recall')} THEN ${LINKS.indexOf('unseen')}
      ELSE 0 END
    FROM (
      SELECT ${SAME_FILE_SQL}, count(*) AS count, bool_or(${isExcludedSql(workspace, steps)}) AS is_excluded
      FROM ${files} WHERE ${IS_LINKED_SQL} AND ${REGULAR_SQL} GROUP BY ${SAME_FILE_SQL}
    ) AS seen
    WHERE ${standsForFile} AND ${table}.inode = seen.inode
      AND ${table}.generation IS NOT DISTINCT FROM seen.generation AND ${table}.size IS NOT DISTINCT FROM seen.size`);
}

/** True for a name that an EXCLUDE rule takes, or that no rule takes and one would but for the names it shuns. */
function isExcludedSql(workspace: Workspace, steps: Step[]): string {
  const shunned = steps.filter(movesContent).flatMap((step) => {
    const shunning = shunningTests(step);
    if (shunning.length === 0) return [];
    const conditions = conditionsOf(step, workspace);
    const apartFromNames = conditions.filter(({ expr }) => !testsName(expr));
    const shunningOnly = conditions.filter(({ expr }) => expr && shunning.includes(expr));
    return `(${allOf(apartFromNames)} AND NOT (${allOf(shunningOnly)}))`;
  });
  const byRule = firstMatchSql(steps, workspace, ({ action }) => String(action === 'exclude'));
  return `coalesce(${byRule}, ${shunned.join(' OR ') || 'false'}, false)`;
}
