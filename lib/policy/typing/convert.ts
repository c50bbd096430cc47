import { excerpt, fail } from '../source/diagnostic.js';
import type { Syntax } from '../syntax/expression.js';
import { type Expr, stringOf, type Template, textOfExpr, type ValueType } from './expr.js';
import { FUNCTIONS, type Overload } from './functions.js';
import { timeLiteral } from './literals.js';

const NOUNS: Record<ValueType, string> = {
  boolean: 'a condition',
  integer: 'a whole number',
  float: 'a number',
  string: 'a string',
  timestamp: 'a time',
  date: 'a date',
  interval: 'an interval',
  any: 'NULL',
};

export function call(name: string, type: ValueType, args: Expr[], syntax: Syntax, sql: Template): Expr {
  return { kind: 'call', name, type, args, syntax, sql };
}

function fits(expr: Expr, type: ValueType): boolean {
  if (expr.type === type || expr.type === 'any') return true;
  if (type === 'float') return expr.type === 'integer';
  return type === 'timestamp' && (expr.type === 'date' || stringOf(expr) !== undefined);
}

/** Makes the conversions that need no function, or fails. `subject` is what asked for the type. */
export function convert(expr: Expr, type: ValueType, subject: string): Expr {
  const { syntax } = expr;
  if (!fits(expr, type)) {
    const message = `${subject} needs ${NOUNS[type]}, but ${excerpt(textOfExpr(expr))} is ${NOUNS[expr.type]}.`;
    fail(syntax.at, message, type === 'boolean' ? 'Compare it with something.' : adviceFor([expr.type, type]));
  }
  if (expr.type === type || expr.type === 'any') return { ...expr, type };
  if (type === 'float') return call('FLOAT', type, [expr], syntax, (x) => `CAST(${x} AS DOUBLE)`);
  if (expr.type === 'date') return call('TIMESTAMP', type, [expr], syntax, (x) => `CAST(${x} AS TIMESTAMP)`);
  return { ...timeLiteral(stringOf(expr) ?? '', syntax), type };
}

/** Converts values that stand in one another's place to one type. */
export function unify(exprs: Expr[], subject: string): { type: ValueType; exprs: Expr[] } {
  const types = [...new Set(exprs.map((expr) => expr.type))].filter((type) => type !== 'any');
  const type = types.find((each) => exprs.every((expr) => fits(expr, each))) ?? types[0] ?? 'any';
  return { type, exprs: exprs.map((expr) => convert(expr, type, subject)) };
}

export function apply(name: string, args: Expr[], syntax: Syntax): Expr {
  const overloads = (FUNCTIONS[name] ?? []).filter(({ params }) => params.length === args.length);
  const having = (test: (arg: Expr, type: ValueType) => boolean): Overload | undefined =>
    overloads.find(({ params }) => params.every((type, at) => test(args[at] as Expr, type)));
  const overload = having((arg, type) => arg.type === type || arg.type === 'any') ?? having(fits);
  if (!overload) return mismatch(name, args, syntax, overloads.length > 0);
  const converted = overload.params.map((type, at) => convert(args[at] as Expr, type, name));
  // A name that has no value yet could be a number, a time or an interval, and so could a sum with it.
  const isOpen = /^[-+*/%]$/.test(name) && args.some((arg) => arg.type === 'any' && arg.kind !== 'literal');
  const type = isOpen ? 'any' : overload.result;
  return overload.sql
    ? call(name, type, converted, syntax, overload.sql)
    : { kind: 'probe', name, type, args: converted, syntax };
}

function mismatch(name: string, args: Expr[], { at }: Syntax, isCountRight: boolean): never {
  const list = (types: ValueType[]): string => types.map((type) => NOUNS[type]).join(' and ') || 'nothing';
  const types = args.slice(0, 6).map((arg) => arg.type);
  const forms = (FUNCTIONS[name] ?? []).slice(0, 4).map(({ params }) => list(params));
  const isOperator = !/^[A-Z]/.test(name) || name === 'LIKE' || name === 'BETWEEN';
  return fail(
    at,
    `${name} cannot take ${list(types)}.`,
    isCountRight && isOperator ? adviceFor(types) : `It takes ${forms.join(', or ')}.`,
  );
}

function adviceFor(types: ValueType[]): string {
  if (types.includes('interval'))
    return "A difference of times goes with INTERVAL '30' DAYS; DAYS(a) - DAYS(b) is a number.";
  if (types.includes('timestamp')) return "Use TIMESTAMP('2024-03-09'), INTERVAL '30' DAYS, or DAYS() for a number.";
  if (types.includes('boolean')) return 'Join conditions with AND or OR.';
  return 'Strings go in quotes and numbers do not. VARCHAR() and INTEGER() convert, and || joins strings.';
}
