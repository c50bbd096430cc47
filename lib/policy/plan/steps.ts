// Rules as the planner needs them: with pools looked up and percentages worked out.

import { definitionOf, membersOf } from '../check/names.js';
import { strayByteFindings } from '../check/stray-bytes.js';
import { fail } from '../source/diagnostic.js';
import { compile, type Scope } from '../sql/compile.js';
import { isExclusion, isQuota, selectsFiles, sequenceOf } from '../syntax/rule.js';
import { type Expr, numberOf, partsOf, textOfExpr } from '../typing/expr.js';
import { hasEffect } from '../typing/functions.js';
import { expressionsOf, type Rule } from '../typing/type-rule.js';
import type { External, RuleSummary } from './types.js';

export interface Step {
  rule: Rule;
  /** Its place among the steps, and in the summary's `rules`. */
  index: number;
  action: RuleSummary['action'];
  /** The EXTERNAL rule whose script would get the files. */
  external?: Rule;
  /** The disk pools of FROM POOL, or `external`. */
  from?: string[] | 'external';
  high?: number;
  low?: number;
  premigrate?: number;
  /** The disk pools that may take the files, the preferred one first. */
  targets: { pool: string; limit: number; isLimitStated: boolean }[];
  /** GPFS chooses for external pools first, then for disk pools, then for groups. */
  phase: 0 | 1 | 2;
}

/** Steps that compete for a file: all that migrate, delete or exclude, or all of one list. */
export interface Sequence {
  table: string;
  list: string | null;
  steps: Step[];
}

const DEFAULT_LIMIT = 99;

export function planSteps(rules: Rule[], scope: Scope): Step[] {
  const isUsed = (rule: Rule): boolean => selectsFiles(rule) || /^(external|group) /.test(rule.kind);
  const [stray] = rules.filter(isUsed).flatMap(strayByteFindings);
  if (stray) fail(stray.at, stray.message, stray.suggestion, stray.code);
  return rules.filter(selectsFiles).map((rule, index) => toStep(rule, index, rules, scope));
}

/** The moves come first. */
export function sequencesOf(steps: Step[]): Sequence[] {
  const keys = [...new Set(['moves', ...steps.map(({ rule }) => sequenceOf(rule))])];
  return keys.flatMap((key, at) => {
    const members = steps.filter(({ rule }) => sequenceOf(rule) === key);
    const list = members[0]?.rule.subject?.text ?? null;
    return members.length > 0 ? [{ table: `candidates_${at}`, list, steps: members }] : [];
  });
}

export function externalOf({ external }: Step): External | null {
  if (!external) return null;
  return {
    name: external.subject?.text ?? '',
    exec: external.exec?.text.trim() ?? '',
    opts: external.opts?.text ?? '',
  };
}

function toStep(rule: Rule, index: number, rules: Rule[], scope: Scope): Step {
  const { fromPool, toPool, subject, kind } = rule;
  const [source, sink] = [fromPool, toPool].map((pool) => definitionOf(rules, 'external pool', pool?.text));
  const external = kind === 'list' ? definitionOf(rules, 'external list', subject?.text) : (sink ?? source);
  if (isQuota(external?.quotaClass) && rule.threshold) {
    const { at, text } = external.quotaClass;
    fail(
      at,
      `Only GPFS can evaluate THRESHOLD '${text}', as snapshots hold no quotas.`,
      'Use mmapplypolicy.',
      'gpfs-only',
    );
  }
  // No clause that changes a file may be passed over in silence, though ACTION and SHOW choose nothing.
  for (const part of expressionsOf(rule).flatMap((expr) => partsOf(expr)))
    if (part.kind === 'probe' && hasEffect(part.name)) compile(part, scope);
  const group = definitionOf(rules, 'group pool', toPool?.text);
  const members = group?.members ?? (toPool && !sink ? [{ pool: toPool, limit: rule.limit }] : []);
  const [high, low, premigrate] = rule.threshold?.map((each) => constant(each, scope)) ?? [];
  const action = actionOf(rule, source !== undefined, sink !== undefined);
  return {
    rule,
    index,
    action,
    external,
    from: source ? 'external' : fromPool && membersOf(rules, fromPool.text),
    high,
    // A recall frees nothing, so it could never reach a low mark.
    low: action === 'recall' ? undefined : low,
    premigrate: action === 'migrate' ? premigrate : undefined,
    targets: members.map(({ pool, limit = rule.limit }) => {
      return {
        pool: pool.text,
        limit: limit ? constant(limit, scope) : DEFAULT_LIMIT,
        isLimitStated: limit !== undefined,
      };
    }),
    phase: external || kind === 'list' ? 0 : group ? 2 : 1,
  };
}

function actionOf(rule: Rule, isFromExternal: boolean, isToExternal: boolean): Step['action'] {
  if (isExclusion(rule)) return 'exclude';
  if (rule.kind === 'list' || rule.kind === 'delete') return rule.kind;
  if (isToExternal) return 'migrate';
  if (isFromExternal) return 'recall';
  return rule.toPool || !rule.compress ? 'move' : 'compress';
}

/** The value of a clause that must be the same for every file. */
export function constant(expr: Expr, scope: Scope): number {
  // This reports a name that still needs -M.
  compile(expr, scope);
  return (
    numberOf(expr) ??
    fail(expr.syntax.at, `${textOfExpr(expr)} cannot be evaluated here.`, 'Give a plain number.', 'unsupported')
  );
}
