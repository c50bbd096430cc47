import type { Syntax } from '../syntax/expression.js';
import { joinTokens } from '../syntax/lexer.js';
import { type AttributeName, LIVE_PROBES } from './attributes.js';

/** `any` is the type of NULL, and of a name that still needs `-M`. */
export type ValueType = 'boolean' | 'integer' | 'float' | 'string' | 'timestamp' | 'date' | 'interval' | 'any';

/** Times and intervals are microseconds. */
export type Value = boolean | bigint | number | string | null;

/** Builds DuckDB SQL from the SQL of the arguments. */
export type Template = (...args: string[]) => string;

export type Expr = {
  type: ValueType;
  syntax: Syntax;
  /** For an interval that names its unit, the microseconds in one. */
  unit?: bigint;
} & (
  | { kind: 'literal'; value: Value }
  | { kind: 'attribute'; name: AttributeName }
  | { kind: 'now' }
  | { kind: 'unknown'; name: string }
  | { kind: 'call'; name: string; args: Expr[]; sql: Template }
  /** What no listing holds: only a live file or a live cluster can give it. */
  | { kind: 'probe'; name: string; args: Expr[] }
);

export type Probe = Extract<Expr, { kind: 'probe' }>;

export function literal(type: ValueType, value: Value, syntax: Syntax): Expr {
  return { kind: 'literal', type, value, syntax };
}

/** The expression and everything in it. */
export function partsOf(expr: Expr | undefined, found: Expr[] = []): Expr[] {
  if (expr) found.push(expr);
  if (expr && 'args' in expr) for (const arg of expr.args) partsOf(arg, found);
  return found;
}

export function argsOf(expr: Expr | undefined, name: string): Expr[] | undefined {
  return expr?.kind === 'call' && expr.name === name ? expr.args : undefined;
}

/** The conditions that AND joins. */
export function conjuncts(expr: Expr | undefined): Expr[] {
  return expr ? (argsOf(expr, 'AND')?.flatMap(conjuncts) ?? [expr]) : [];
}

export function stringOf(expr: Expr | undefined): string | undefined {
  return expr?.kind === 'literal' && typeof expr.value === 'string' ? expr.value : undefined;
}

/** The value of a number, or of simple arithmetic on numbers. */
export function numberOf(expr: Expr | undefined): number | undefined {
  if (expr?.kind === 'literal')
    return ['bigint', 'number'].includes(typeof expr.value) ? Number(expr.value) : undefined;
  const values = expr?.kind === 'call' ? expr.args.map(numberOf) : [undefined];
  if (expr?.kind !== 'call' || values.includes(undefined) || expr.type === 'interval') return undefined;
  const [a = 0, b] = values;
  if (b === undefined) return { '-': -a, FLOAT: a }[expr.name];
  const result = { '+': a + b, '-': a - b, '*': a * b, '/': a / b }[expr.name];
  return result !== undefined && expr.type === 'integer' ? Math.trunc(result) : result;
}

/** Whether not even a live file can give the value here. */
export function needsGpfs({ name, args }: Probe): boolean {
  const isConstant = (arg: Expr): boolean => (stringOf(arg) ?? numberOf(arg)) !== undefined || arg.kind === 'unknown';
  return !(LIVE_PROBES.has(name) || name === 'GETENV') || !args.every(isConstant);
}

/** The expression as written, with macros expanded. */
export function textOfExpr(expr: Expr): string {
  return joinTokens(expr.syntax.tokens());
}
