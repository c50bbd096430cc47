// Works out from a SHOW clause which attribute each part of a listing's line is.

import { excerpt, fail } from '../../policy/source/diagnostic.js';
import { FILE_ATTRIBUTES } from '../../policy/typing/attributes.js';
import { argsOf, type Expr, numberOf, stringOf, textOfExpr } from '../../policy/typing/expr.js';
import type { Rule } from '../../policy/typing/type-rule.js';
import { type Attribute, TIME_COLUMNS } from '../../store/snapshot/columns.js';
import type { Field, Layout } from './layout.js';
import { stateField } from './state-field.js';

const DAY_MICROS = 86_400_000_000;
/** DAYS('1970-01-01'). */
const EPOCH_DAY = 719_163n;

/** `acq` is the day of the run, from which ages are counted back. */
export async function showLayout(rule: Rule, acq: string): Promise<{ layout: Layout; warnings: string[] }> {
  const layout: Layout = [];
  const warnings = new Set<string>();
  for (const part of joinedParts(rule.show)) {
    const field = knownField(part, acq) ?? (await stateField(part, rule)) ?? unread(part);
    const last = layout.at(-1);
    if (last && last.kind !== 'text' && field.kind !== 'text' && !(last.kind === 'value' && last.isPadded)) {
      const message = `SHOW puts nothing between ${excerpt(textOfExpr(part))} and the value before it, so they cannot be told apart.`;
      fail(part.syntax.at, message, "Add a separator, such as || ' ' ||, and list the files again.");
    }
    if (last?.kind === 'text' && field.kind === 'text') last.text += field.text;
    else layout.push(field);
    if (field.kind === 'unread') warnings.add(`The listing shows ${excerpt(textOfExpr(part))}, which no column holds.`);
    if (field.kind === 'count' && field.step === -DAY_MICROS) {
      warnings.add(
        `The listing has ages in days. They were counted back from ${acq}, which must be the UTC day of the scan.`,
      );
    }
  }
  return { layout, warnings: [...warnings] };
}

function joinedParts(expr: Expr | undefined): Expr[] {
  if (!expr || stringOf(expr) === '') return [];
  const inner = argsOf(expr, 'VARCHAR');
  if (inner?.length === 1 && inner[0]?.type === 'string') return joinedParts(inner[0]);
  return argsOf(expr, '||')?.flatMap(joinedParts) ?? [expr];
}

/** Looks through conversions, which change only how a value is spelled. */
function unwrap(expr: Expr): Expr {
  const isConversion =
    expr.kind === 'call' && /^(VARCHAR|CHAR|INT|INTEGER|BIGINT|LARGEINT|DECIMAL|FLOAT|TIMESTAMP|DATE)$/.test(expr.name);
  return isConversion && expr.args[0] ? unwrap(expr.args[0]) : expr;
}

function columnOf(expr: Expr | undefined): Attribute | undefined {
  const bare = expr && unwrap(expr);
  return bare?.kind === 'attribute' ? FILE_ATTRIBUTES[bare.name].column : undefined;
}

function unread(part: Expr): Field {
  return { kind: 'unread', isNumber: /^(integer|float)$/.test(unwrap(part).type) };
}

function knownField(part: Expr, acq: string): Field | undefined {
  const text = stringOf(part);
  if (text !== undefined) return { kind: 'text', text: Buffer.from(text).toString('latin1') };
  const bare = unwrap(part);
  if (bare.kind === 'attribute' && bare.name.endsWith('NAME') && !columnOf(bare))
    return { kind: bare.name === 'NAME' ? 'name' : 'path' };
  const attribute = columnOf(bare) ?? truncatedTime(bare);
  if (attribute) return { kind: 'value', attribute, isPadded: argsOf(part, 'CHAR') !== undefined };
  return guarded(bare, acq) ?? countedTime(bare, acq);
}

/** SUBSTR(VARCHAR(time), 1, 10) keeps the date, and 19 the seconds too. */
function truncatedTime(expr: Expr): Attribute | undefined {
  const [text, start, length] = argsOf(expr, 'SUBSTR') ?? argsOf(expr, 'SUBSTRING') ?? [];
  const column = TIME_COLUMNS.find((name) => name === columnOf(text));
  const kept = numberOf(length) ?? 0;
  return (numberOf(start) ?? 2) <= 1 && (kept === 10 || kept === 19 || kept > 20) ? column : undefined;
}

/** CASE WHEN x IS NULL THEN '-' ELSE VARCHAR(x) END, in either order, or COALESCE. */
function guarded(expr: Expr, acq: string): Field | undefined {
  const [test, ...results] = argsOf(expr, 'CASE') ?? [undefined, ...(argsOf(expr, 'COALESCE') ?? [])];
  const tested = argsOf(argsOf(test, 'NOT')?.[0] ?? test, 'IS NULL')?.[0];
  const absent = results.map(stringOf).find((text) => text !== undefined);
  const shown = results.find((result) => stringOf(result) === undefined);
  const field = shown && results.length === 2 && absent !== undefined ? knownField(shown, acq) : undefined;
  return field?.kind === 'value' && (!test || columnOf(tested) === field.attribute) ? { ...field, absent } : undefined;
}

/** DAYS(t), an age as DAYS(CURRENT_TIMESTAMP) - DAYS(t), or (t - TIMESTAMP(0)) SECONDS. */
function countedTime(expr: Expr, acq: string): Field | undefined {
  const count = (attribute: Attribute | undefined, origin: bigint, step: number): Field | undefined =>
    attribute && { kind: 'count', attribute, origin: String(origin), step };
  const [dated] = argsOf(expr, 'DAYS') ?? [];
  if (dated) return count(columnOf(dated), -EPOCH_DAY * BigInt(DAY_MICROS), DAY_MICROS);
  const [today, day] = (argsOf(expr, '-') ?? []).map((side) => argsOf(side, 'DAYS')?.[0]);
  if (today && unwrap(today).kind === 'now') return count(columnOf(day), BigInt(Date.parse(acq)) * 1000n, -DAY_MICROS);
  const [interval] = argsOf(expr, 'UNITS') ?? [];
  const [time, since] = argsOf(interval, '-') ?? [];
  const start = since && unwrap(since);
  if (start?.kind !== 'literal' || typeof start.value !== 'bigint') return undefined;
  const origin = start.type === 'timestamp' ? start.value : start.value * 1_000_000n;
  return count(columnOf(time), origin, Number(interval?.unit ?? 1_000_000n));
}
