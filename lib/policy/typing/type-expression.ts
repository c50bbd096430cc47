import { excerpt, fail } from '../source/diagnostic.js';
import { nearMiss } from '../source/near-miss.js';
import type { Syntax } from '../syntax/expression.js';
import { FILE_ATTRIBUTES, isFileAttribute, PROBED_ATTRIBUTES } from './attributes.js';
import { apply, call, convert, unify } from './convert.js';
import { type Expr, literal, stringOf } from './expr.js';
import { FUNCTIONS } from './functions.js';
import { intervalLiteral, needsGnuRegex, numberLiteral, regexLiteral, timeLiteral, UNIT_MICROS } from './literals.js';

type Form = (args: Expr[], syntax: Syntax) => Expr;

/** What the table of functions cannot express: any number of arguments, or arguments of any one type. */
const FORMS: Record<string, Form> = {
  AND: logical,
  OR: logical,
  '||': concatenation,
  CONCAT: concatenation,
  'IS NULL': (args, syntax) => call('IS NULL', 'boolean', args, syntax, (x) => `${x} IS NULL`),
  IN: membership,
  CASE: choice,
  'CASE OF': choice,
  COALESCE: (args, syntax) => {
    if (args.length === 0) fail(syntax.at, 'COALESCE has no arguments.', 'Give the values to try in turn.');
    const { type, exprs } = unify(args, 'COALESCE');
    return call('COALESCE', type, exprs, syntax, (...sql) => `coalesce(${sql.join(', ')})`);
  },
};

const NAMES: string[] = [
  ...Object.keys({ ...FILE_ATTRIBUTES, ...PROBED_ATTRIBUTES }),
  'CURRENT_TIMESTAMP',
  'CURRENT_DATE',
];
const TO_NUMBER = /^(INT|INTEGER|BIGINT|LARGEINT|FLOAT|DOUBLE|DECIMAL)$/;

/** Resolves names and functions, checks types, and makes every conversion explicit. */
export function typeExpression(syntax: Syntax): Expr {
  const { kind, value, at } = syntax;
  if (kind === 'number') return numberLiteral(syntax);
  if (kind === 'string') return literal('string', value, syntax);
  if (kind === 'name') return typeName(syntax);
  const form = value.startsWith('UNIT ') ? withUnit : (FORMS[value] ?? (FUNCTIONS[value] && typeFunction));
  if (form) return form(syntax.args.map(typeExpression), syntax);
  const meant = nearMiss(value, [...Object.keys(FUNCTIONS), 'CONCAT', 'COALESCE']);
  const suggestion = meant
    ? `Did you mean ${meant}?`
    : 'If it is a macro, define it first and put no space before the (.';
  return fail(at, `The function ${excerpt(syntax.tokens()[0]?.text ?? value)} is not known.`, suggestion);
}

export function unknownFunctionsIn({ kind, value, args, tokens }: Syntax): string[] {
  const isKnown = kind !== 'call' || value.startsWith('UNIT ') || value in FORMS || value in FUNCTIONS;
  return isKnown ? args.flatMap(unknownFunctionsIn) : [tokens()[0]?.text ?? value];
}

function typeName(syntax: Syntax): Expr {
  const name = syntax.value.toUpperCase();
  const now: Expr = { kind: 'now', type: 'timestamp', syntax };
  if (isFileAttribute(name)) return { kind: 'attribute', name, type: FILE_ATTRIBUTES[name].type, syntax };
  if (PROBED_ATTRIBUTES[name]) return { kind: 'probe', name, type: PROBED_ATTRIBUTES[name], args: [], syntax };
  if (name === 'CURRENT_TIMESTAMP') return now;
  if (name === 'CURRENT_DATE') return apply('DATE', [now], syntax);
  if (name === 'NULL') return literal('any', null, syntax);
  if (name === 'TRUE' || name === 'FALSE') return literal('boolean', name === 'TRUE', syntax);
  const meant = nearMiss(name, NAMES) ?? NAMES.find((each) => each.replaceAll('_', '') === name);
  // What m4 has made of an attribute's name has a warning that tells the cause.
  if (meant && !syntax.at.isMangled) {
    const suggestion = `Did you mean ${meant}? If it is a macro, define it or give it with -M.`;
    fail(syntax.at, `${syntax.value} is not an attribute.`, suggestion, 'misspelled-attribute');
  }
  return { kind: 'unknown', name: syntax.value, type: 'any', syntax };
}

function typeFunction([...args]: Expr[], syntax: Syntax): Expr {
  const name = syntax.value;
  const [first, second, third] = args;
  const [text, pattern] = [stringOf(first), stringOf(second)];
  if (first && text !== undefined && (name === 'TIMESTAMP' || name === 'DATE'))
    args[0] = timeLiteral(text, first.syntax);
  if (first?.type === 'interval' && TO_NUMBER.test(name)) args[0] = countOfUnits(first);
  const isRegex = second && pattern !== undefined && name.startsWith('REGEX');
  if (isRegex) args[1] = regexLiteral(pattern, second.syntax);
  if (third && name === 'LIKE') checkEscape(pattern, third);
  const typed = apply(name, args, syntax);
  return isRegex && needsGnuRegex(pattern) ? { kind: 'probe', name, type: typed.type, args, syntax } : typed;
}

function checkEscape(pattern: string | undefined, escapeExpr: Expr): void {
  const [char, { at }] = [stringOf(escapeExpr), escapeExpr.syntax];
  if (char === undefined) return;
  if (!/^[ -~]$/.test(char)) fail(at, 'ESCAPE takes one ASCII character.', "Write it like ESCAPE '\\'.");
  if (pattern?.replaceAll(char + char, '').endsWith(char)) {
    fail(at, 'The pattern ends in its escape character.', 'Double that character, or remove it.');
  }
}

function withUnit(args: Expr[], syntax: Syntax): Expr {
  const operand = args[0] as Expr;
  const unit = UNIT_MICROS[syntax.value.slice('UNIT '.length)];
  if (!unit) return calendarInterval(operand, syntax);
  const text = stringOf(operand);
  if (operand.type === 'interval') return { ...operand, unit };
  if (text !== undefined) return { ...intervalLiteral(text, unit, operand.syntax), type: 'interval', unit };
  const count = convert(operand, 'float', 'An interval');
  return { ...call('INTERVAL', 'interval', [count], syntax, (x) => `TRY_CAST(${x} * ${unit} AS HUGEINT)`), unit };
}

/** Months and years have no fixed length, and IBM does not say how GPFS counts them. */
function calendarInterval(count: Expr, syntax: Syntax): Expr {
  const text = stringOf(count);
  if (text !== undefined) count = intervalLiteral(text, 1n, count.syntax);
  else if (count.type !== 'interval') count = convert(count, 'float', 'An interval');
  return { kind: 'probe', name: syntax.value, type: 'interval', args: [count], syntax };
}

/** An interval as a number of its units, or of seconds if it names none. */
export function countOfUnits(interval: Expr): Expr {
  const unit = interval.unit ?? 1_000_000n;
  return call('UNITS', 'float', [interval], interval.syntax, (x) => `CAST(${x} AS DOUBLE) / ${unit}`);
}

function logical(args: Expr[], syntax: Syntax): Expr {
  const conditions = args.map((arg) => convert(arg, 'boolean', syntax.value));
  return call(syntax.value, 'boolean', conditions, syntax, (...sql) => sql.join(` ${syntax.value} `));
}

function concatenation(args: Expr[], syntax: Syntax): Expr {
  const parts = args.map((arg) => {
    return arg.type === 'string'
      ? arg
      : apply('VARCHAR', [arg.type === 'interval' ? countOfUnits(arg) : arg], arg.syntax);
  });
  // Halving keeps the SQL shallow, however many parts there are. DuckDB's concat() would skip a NULL.
  const join = (...sql: string[]): string => {
    const half = sql.length >> 1;
    return half === 0 ? (sql[0] ?? "''") : `(${join(...sql.slice(0, half))} || ${join(...sql.slice(half))})`;
  };
  return call('||', 'string', parts, syntax, join);
}

function membership(args: Expr[], syntax: Syntax): Expr {
  if (args.length < 2) fail(syntax.at, 'The list after IN is empty.', 'Add a value.');
  return call('IN', 'boolean', unify(args, 'IN').exprs, syntax, (x, ...sql) => `${x} IN (${sql.join(', ')})`);
}

/** CASE, with or without a value before the first WHEN. */
function choice(args: Expr[], syntax: Syntax): Expr {
  const first = syntax.value === 'CASE' ? 0 : 1;
  const isResult = (at: number): boolean => at === args.length - 1 || (at - first) % 2 === 1;
  const written = args.filter((_, at) => !isResult(at));
  const tests = first === 0 ? written.map((arg) => convert(arg, 'boolean', 'WHEN')) : unify(written, 'WHEN').exprs;
  const { type, exprs: results } = unify(
    args.filter((_, at) => isResult(at)),
    'CASE',
  );
  return call('CASE', type, [...tests, ...results], syntax, (...sql) => {
    const branches = sql.slice(first, tests.length).map((test, at) => `WHEN ${test} THEN ${sql[tests.length + at]}`);
    return `CASE ${first === 0 ? '' : sql[0]} ${branches.join(' ')} ELSE ${sql.at(-1)} END`;
  });
}
