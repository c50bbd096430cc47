import { sqlName, sqlString } from '../../base/sql.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import { excerpt, fail, type Place } from '../source/diagnostic.js';
import { LIMITS } from '../source/limits.js';
import { type AttributeName, FILE_ATTRIBUTES, LIVE_PROBES, NGENEA_UUID } from '../typing/attributes.js';
import {
  argsOf,
  type Expr,
  needsGpfs,
  type Probe,
  stringOf,
  textOfExpr,
  type Value,
  type ValueType,
} from '../typing/expr.js';
import { bytesToText, bytesToTextSql, utf8ToTextSql } from './odd-bytes.js';

/** What expressions are evaluated against: a relation with the columns of a snapshot. */
export interface Scope {
  now: Date;
  /** The columns that hold values. */
  attributes: readonly Attribute[];
  /** SQL for what only a live file can give. Absent for a snapshot. */
  probe?(probe: Probe): string;
}

export const SQL_TYPES: Record<ValueType, string> = {
  boolean: 'BOOLEAN',
  integer: 'BIGINT',
  float: 'DOUBLE',
  string: 'VARCHAR',
  timestamp: 'TIMESTAMP',
  date: 'DATE',
  interval: 'HUGEINT',
  any: 'VARCHAR',
};

const lastPart = (path: string): string => `string_split(${path}, '/')[-1]`;
const ODD_PATH = bytesToTextSql('path_bytes');

/** Each name as UTF-8, which holds unless the row has `path_bytes`, and as the text of those bytes. */
const NAMES = {
  PATH_NAME: { utf8: 'path', odd: ODD_PATH },
  NAME: { utf8: lastPart('path'), odd: lastPart(ODD_PATH) },
};

const nameSql = ({ utf8, odd }: typeof NAMES.NAME): string =>
  `(CASE WHEN path_bytes IS NOT NULL THEN ${odd} ELSE ${utf8ToTextSql(utf8, 'path')} END)`;
const DEPTH = "(strlen(path) - strlen(replace(path, '/', '')))";

const DERIVED: Partial<Record<AttributeName, string>> = {
  PATH_NAME: nameSql(NAMES.PATH_NAME),
  NAME: nameSql(NAMES.NAME),
  DIRECTORY_HASH: `(${DEPTH} * 4294967296 + CAST(md5_number_lower(regexp_replace(path, '[^/]*$', '')) % 4294967296 AS BIGINT))`,
  // Unsigned arithmetic would fail below zero.
  INODE: 'CAST(inode AS HUGEINT)',
};

/** DuckDB SQL for an expression. Fails, at the author's text, on anything that the scope cannot give. */
export function compile(expr: Expr, scope: Scope): string {
  const { at } = expr.syntax;
  switch (expr.kind) {
    case 'literal':
      return literalSql(expr.value, expr.type);
    case 'now':
      return literalSql(BigInt(scope.now.getTime()) * 1000n, 'timestamp');
    case 'attribute': {
      const sql = attributeSql(expr.name, at, scope);
      return expr.name === 'POOL_NAME' || expr.name === 'FILESET_NAME' ? utf8ToTextSql(sql) : sql;
    }
    case 'probe':
      return probeSql(expr, scope);
    case 'unknown':
      return fail(
        at,
        `${excerpt(expr.name)} has no value.`,
        `Pass -M ${excerpt(expr.name)}=VALUE, or define it.`,
        'unknown-name',
      );
    case 'call': {
      const sql = ngeneaTest(expr, scope) ?? `(${expr.sql(...expr.args.map((arg) => compile(arg, scope)))})`;
      if (sql.length <= LIMITS.sqlChars) return withPathFilter(expr, sql);
      return fail(at, 'The expression is too large to evaluate.', 'Nest fewer functions, or split the rule.', 'limit');
    }
  }
}

export function attributeSql(name: AttributeName, at: Place, scope: Scope): string {
  const { column } = FILE_ATTRIBUTES[name];
  if (column && !scope.attributes.includes(column)) {
    const [subject, remedy] = scope.probe
      ? ['the built-in scanner cannot read', 'Run the policy with mmapplypolicy']
      : ['this snapshot does not have', 'Take a snapshot whose listing shows it'];
    fail(
      at,
      `The rule needs ${name} (the column ${column}), which ${subject}.`,
      `${remedy}, or change the rule.`,
      'missing',
    );
  }
  return DERIVED[name] ?? sqlName(column ?? 'path');
}

function literalSql(value: Value, type: ValueType): string {
  if (value === null) return `CAST(NULL AS ${SQL_TYPES[type]})`;
  if (typeof value === 'string') return sqlString(bytesToText(Buffer.from(value)));
  if (type === 'timestamp') return `make_timestamp(CAST(${value} AS BIGINT))`;
  const isHuge = typeof value === 'bigint' && value >= 2n ** 63n;
  return `CAST('${value}' AS ${isHuge ? 'HUGEINT' : SQL_TYPES[type]})`;
}

function probeSql(probe: Probe, scope: Scope): string {
  const { name, args, syntax } = probe;
  const text = excerpt(textOfExpr(probe));
  for (const arg of args) compile(arg, scope);
  const variable = name === 'GETENV' ? stringOf(args[0]) : undefined;
  if (variable !== undefined)
    return literalSql((Object.hasOwn(process.env, variable) && process.env[variable]) || '', 'string');
  if (needsGpfs(probe)) {
    const remedy = LIVE_PROBES.has(name) ? 'Give it constants' : 'Change the rule';
    fail(syntax.at, `Only GPFS can evaluate ${text}.`, `${remedy}, or run the policy with mmapplypolicy.`, 'gpfs-only');
  }
  if (scope.probe) return scope.probe(probe);
  const suggestion = '`ilm apply-policy DIR -P FILE -I test` reads it from the live files.';
  return fail(syntax.at, `The rule needs ${text}, which a snapshot does not have.`, suggestion, 'missing');
}

/** A snapshot lacks the value of Ngenea's attribute, but a file has it exactly when it is migrated or premigrated. */
function ngeneaTest(expr: Expr, scope: Scope): string | undefined {
  const [tested] = argsOf(expr, 'IS NULL') ?? [];
  if (scope.probe || tested?.kind !== 'probe' || tested.name !== 'XATTR') return undefined;
  if (stringOf(tested.args[0]) !== NGENEA_UUID) return undefined;
  const misc = attributeSql('MISC_ATTRIBUTES', tested.syntax.at, scope);
  return `(NOT coalesce(${hasCopySql(misc)}, false))`;
}

/** Whether a file is migrated or premigrated. */
export function hasCopySql(misc: string): string {
  return `(contains(${misc}, 'M') OR contains(${misc}, 'V'))`;
}

/** Working out a name byte by byte costs several times more than a search for text that a match must contain. */
function withPathFilter(expr: Expr, sql: string): string {
  const [subject, pattern, escapeChar] = argsOf(expr, 'LIKE') ?? argsOf(expr, '=') ?? [];
  const text = stringOf(pattern);
  if (subject?.kind !== 'attribute' || (subject.name !== 'NAME' && subject.name !== 'PATH_NAME')) return sql;
  if (expr.kind !== 'call' || text === undefined || escapeChar) return sql;
  const { utf8, odd } = NAMES[subject.name];
  // Only _ tells bytes from characters.
  const test =
    expr.name === 'LIKE' && text.includes('_')
      ? sql
      : `(CASE WHEN path_bytes IS NULL THEN ${expr.sql(utf8, sqlString(text))} ELSE ${expr.sql(odd, literalSql(text, 'string'))} END)`;
  const [longest = ''] = text.split(/[%_]/).sort((a, b) => b.length - a.length);
  return longest === '' ? test : `(CASE WHEN contains(path, ${sqlString(longest)}) THEN ${test} ELSE false END)`;
}
