import { fail } from '../source/diagnostic.js';
import type { Syntax } from '../syntax/expression.js';
import type { RuleOf } from '../syntax/rule.js';
import { convert } from './convert.js';
import { type Expr, numberOf, partsOf, textOfExpr, type ValueType } from './expr.js';
import { countOfUnits, typeExpression } from './type-expression.js';

export type Rule = RuleOf<Expr>;

export function typeRule(rule: RuleOf<Syntax>): Rule {
  const as = (clause: string, type: ValueType, syntax?: Syntax): Expr | undefined =>
    syntax && convert(typeExpression(syntax), type, clause);
  const typed: Rule = {
    ...rule,
    when: as('WHEN', 'boolean', rule.when),
    where: as('WHERE', 'boolean', rule.where),
    show: as('SHOW', 'string', rule.show),
    size: as('SIZE', 'float', rule.size),
    replicate: as('REPLICATE', 'float', rule.replicate),
    compress: as('COMPRESS', 'string', rule.compress),
    action: rule.action && typeExpression(rule.action),
    weight: rule.weight && weight(rule.weight),
    limit: rule.limit && limitOf(rule.limit),
    threshold: rule.threshold?.map((each) => percentage('THRESHOLD', each, rule.kind === 'list' ? Infinity : 100)),
    members: rule.members?.map(({ pool, limit }) => ({ pool, limit: limit && limitOf(limit) })),
  };
  checkClauses(typed);
  checkThreshold(typed);
  return typed;
}

export function expressionsOf<E>(rule: RuleOf<E>): E[] {
  const { when, where, weight, show, size, action, limit, replicate, compress, threshold = [], members = [] } = rule;
  const all = [when, where, weight, show, size, action, limit, replicate, compress, ...threshold];
  return [...all, ...members.map((member) => member.limit)].filter((expr) => expr !== undefined);
}

function weight(syntax: Syntax): Expr {
  const expr = typeExpression(syntax);
  return expr.type === 'interval' ? countOfUnits(expr) : convert(expr, 'float', 'WEIGHT');
}

/** A limit above 100 lets a test or a plan overfill the pool. */
function limitOf(syntax: Syntax): Expr {
  return percentage('LIMIT', syntax, Infinity);
}

/** A list's marks may be shares of a soft quota, which use can exceed. */
function percentage(clause: string, syntax: Syntax, most: number): Expr {
  const expr = convert(typeExpression(syntax), 'float', clause);
  const value = numberOf(expr) ?? 0;
  if (value >= 0 && value <= most) return expr;
  return fail(syntax.at, `${clause} takes percentages, and ${value} is not one.`, 'Give a number from 0 to 100.');
}

function checkClauses({ kind, at, when, toPool, compress, replicate, exec, escape: encoding, quotaClass }: Rule): void {
  const perFile = partsOf(when).find((part) => part.kind === 'attribute');
  if (perFile) fail(perFile.syntax.at, `WHEN tests only the time, not ${textOfExpr(perFile)}.`, 'Move this to WHERE.');
  if ((kind === 'migrate' || kind === 'restore') && !toPool && !compress && !replicate) {
    fail(at, 'The rule does not say where the files go.', "Add TO POOL 'name'.");
  }
  if (kind === 'external pool' && !exec) fail(at, 'An external pool needs a script.', "Add EXEC '/path/to/script'.");
  if (encoding && !/^%[ -~]*$/.test(encoding.text)) {
    fail(
      encoding.at,
      'ESCAPE must be % and then the ASCII characters to leave as they are.',
      "Write it like ESCAPE '%/'.",
    );
  }
  if (quotaClass && !kind.startsWith('external')) {
    fail(quotaClass.at, 'THRESHOLD takes percentages in parentheses here.', 'Write it like THRESHOLD(90,80).');
  }
}

function checkThreshold({ kind, threshold = [] }: Rule): void {
  const most = kind === 'migrate' ? 3 : kind.startsWith('external') ? 0 : 2;
  const extra = threshold[most];
  if (extra) fail(extra.syntax.at, `THRESHOLD takes at most ${most} values in this kind of rule.`, 'Remove this one.');
  const [high, low, premigrate] = threshold.map(numberOf);
  // (0,100,0) is the usual way to premigrate everything.
  if (threshold[1] && high && low !== undefined && low > high && premigrate === undefined) {
    fail(
      threshold[1].syntax.at,
      'The low mark of THRESHOLD is above the high mark.',
      `Write THRESHOLD(${low},${high}).`,
    );
  }
  if (threshold[2] && low !== undefined && premigrate !== undefined && premigrate > low) {
    fail(threshold[2].syntax.at, 'The premigration mark is above the low mark.', `Give a number from 0 to ${low}.`);
  }
}
