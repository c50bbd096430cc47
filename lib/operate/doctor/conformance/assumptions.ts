// What the built-in engine assumes of GPFS, each with a LIST rule whose result would show it to be wrong.

import type { EngineOptions } from './engines.js';

export interface Assumption extends EngineOptions {
  id: string;
  text: string;
  /** The clauses of a LIST rule. Several rules share one list. */
  rules: string[];
  /** The ESCAPE of its list. Null is GPFS's default escaping. */
  escape?: string | null;
  /** The order of the list counts too. */
  isOrdered?: boolean;
  /** It may stop a whole run, so it gets one of its own. */
  mayFail?: boolean;
  /** What both engines must say as they fail. Without it, a failure proves nothing. */
  error?: RegExp;
}

const show = (...values: string[]): string =>
  `SHOW(${values.map((value) => `CASE WHEN (${value}) IS NULL THEN 'NULL' ELSE VARCHAR(${value}) END`).join(" || ' ' || ")})`;
const flag = (letter: string): string => `CASE WHEN MISC_ATTRIBUTES LIKE '%${letter}%' THEN '${letter}' ELSE '-' END`;
const ofPlain = (...values: string[]): string[] => [`${show(...values)} WHERE NAME = 'plain'`];
const ofDays = (...functions: string[]): string[] => [
  `${show(...functions.map((name) => `${name}(MODIFICATION_TIME)`))} WHERE NAME LIKE 'day_'`,
];

export const ASSUMPTIONS: Assumption[] = [
  { id: 'files', text: 'A LIST rule takes regular files alone, and each name of a hard link.', rules: [show('NLINK')] },
  {
    id: 'directories-plus',
    text: 'DIRECTORIES_PLUS adds the scanned folder and every other kind of entry, marked D, L or O.',
    rules: [`DIRECTORIES_PLUS ${show(...['F', 'D', 'L', 'O'].map(flag))}`],
  },
  {
    id: 'default-escaping',
    text: 'Without ESCAPE, only a line break and a backslash are escaped.',
    rules: ["SHOW('shown')"],
    escape: null,
  },
  {
    id: 'percent-encoding',
    text: "ESCAPE '%' encodes the path and the whole SHOW text, slashes included.",
    rules: ["SHOW('a|b ' || NAME)"],
    escape: '%',
  },
  { id: 'empty-list', text: 'A list with no files leaves no file.', rules: ["WHERE NAME = 'absent'"] },
  {
    id: 'first-rule',
    text: 'A file takes the first rule of a list that matches, which may exclude it.',
    rules: ["EXCLUDE WHERE NAME = 'plain'", "SHOW('first') WHERE FILE_SIZE < 5", "SHOW('second')"],
  },
  {
    id: 'attributes',
    text: 'Sizes, owners and modes are those of stat.',
    rules: [show('FILE_SIZE', 'USER_ID', 'GROUP_ID', 'MODE')],
  },
  { id: 'allocation', text: 'KB_ALLOCATED is the allocation that stat gives.', rules: [show('KB_ALLOCATED')] },
  {
    id: 'times',
    text: 'Times are in UTC, with six decimals.',
    rules: [`${show('ACCESS_TIME', 'MODIFICATION_TIME')} WHERE NAME LIKE 'day_'`],
  },
  { id: 'days', text: 'DAYS counts 0001-01-01 as day 1.', rules: ofDays('DAYS') },
  {
    id: 'weeks',
    text: 'WEEK starts on Sunday, which is day 1, with 1 January in week 1.',
    rules: ofDays('WEEK', 'DAYOFWEEK'),
  },
  { id: 'like-case', text: 'LIKE is case-sensitive.', rules: ["WHERE NAME LIKE 'upper%'"] },
  {
    id: 'like-byte',
    text: 'In LIKE, _ stands for one byte.',
    rules: ["SHOW('one') WHERE NAME LIKE 'x_y'", "SHOW('two') WHERE NAME LIKE 'x__y'"],
  },
  { id: 'regex', text: 'REGEX is unanchored.', rules: ["WHERE REGEX(NAME, 'pper')"] },
  {
    id: 'length',
    text: 'LENGTH, SUBSTR, CHAR and REGEX count bytes.',
    rules: [
      show('LENGTH(NAME)', 'SUBSTR(NAME, 2, 1)', 'CHAR(NAME, 2)', "CASE WHEN REGEX(NAME, '^x..y$') THEN 2 ELSE 1 END"),
    ],
  },
  {
    id: 'letter-case',
    text: 'LOWER and UPPER change only ASCII letters.',
    rules: [show('UPPER(NAME)', 'LOWER(NAME)')],
  },
  {
    id: 'trailing-space',
    text: 'A space at the end of a string counts in a comparison.',
    rules: ["SHOW('equal') WHERE NAME = 'ends in a space'", "SHOW('unequal') WHERE NAME LIKE 'ends%'"],
  },
  {
    id: 'rounding',
    text: 'Dividing whole numbers drops the fraction, and INTEGER rounds halves up.',
    rules: ofPlain('FILE_SIZE / 2', 'INTEGER(FILE_SIZE / 2.0)', 'INTEGER(2.5)'),
  },
  { id: 'null-spreads', text: 'NULL spreads through ||.', rules: ofPlain("'a' || XATTR('user.absent')") },
  {
    id: 'null-weight',
    text: 'A list is in the order of descending weight, and a NULL weight comes last.',
    rules: [
      "WEIGHT(CASE WHEN NAME = 'day1' THEN XATTR_INTEGER('user.absent') ELSE FILE_SIZE END) WHERE NAME LIKE 'day_'",
    ],
    isOrdered: true,
  },
  {
    id: 'xattr-integer',
    text: 'XATTR_INTEGER reads decimal text as such, and anything else as big-endian.',
    rules: ofPlain("XATTR_INTEGER('user.decimal')", "XATTR_INTEGER('user.binary')"),
  },
  {
    id: 'xattr-float',
    text: 'XATTR_FLOAT reads decimal text as such, and anything else as big-endian.',
    rules: ofPlain("INTEGER(XATTR_FLOAT('user.decimal'))", "INTEGER(XATTR_FLOAT('user.double'))"),
  },
  {
    id: 'quoted-text',
    text: 'm4 leaves quoted rules as they are, even its own words, brackets and the names of -M.',
    rules: ["SHOW('[len(a) dnl ILM_WORD] ILM_WORD') WHERE REGEX(NAME, '^[[o-q]]lain')"],
    macros: { ILM_WORD: 'defined' },
    mayFail: true,
  },
  {
    id: 'm4',
    text: 'GPFS runs GNU m4 with its built-in macros, and passes -M to it as definitions.',
    rules: ofPlain("'len(abc) eval(2 ** 5) patsubst(abc, b, x) format(%03d, 7) ifdef([ILM_WORD], ILM_WORD, none)'"),
    macros: { ILM_WORD: 'defined' },
    isUnexpanded: true,
    mayFail: true,
  },
  {
    id: 'double-quotes',
    text: 'A string in double quotes is read as a string.',
    rules: ['WHERE NAME = "plain"'],
    mayFail: true,
  },
  { id: 'remainder', text: 'The remainder can be written %.', rules: ofPlain('FILE_SIZE % 4'), mayFail: true },
  {
    id: 'high-threshold',
    text: 'THRESHOLD in a LIST rule may exceed 100, and the rule does not match below it.',
    rules: ["THRESHOLD(150) SHOW('above') WHERE NAME = 'plain'", "SHOW('below') WHERE NAME = 'plain'"],
    mayFail: true,
  },
  { id: 'substr-zero', text: 'SUBSTR treats a start of 0 as 1.', rules: ofPlain('SUBSTR(NAME, 0, 3)'), mayFail: true },
  {
    id: 'division-by-zero',
    text: 'Division by zero gives NULL.',
    rules: ofPlain('1 / (FILE_SIZE - 7)'),
    mayFail: true,
  },
  {
    id: 'bad-number',
    text: 'Text that does not convert to a number gives NULL.',
    rules: ofPlain('INTEGER(NAME)'),
    mayFail: true,
  },
  {
    id: 'overflow',
    text: 'Overflow is an error.',
    rules: ofPlain('FILE_SIZE * 4611686018427387904'),
    mayFail: true,
    // GPFS's output repeats the policy, whose names hold the word too.
    error: /(?<!['-])overflow|out of range/i,
  },
];

/** A policy that gives each assumption a list of its own, named by its id. It names no script. */
export function policyOf(assumptions: Assumption[]): string {
  const rules = assumptions.flatMap(({ id, rules, escape: kept = '%/' }) => [
    `RULE 'to-${id}' EXTERNAL LIST '${id}' EXEC ''${kept === null ? '' : ` ESCAPE '${kept}'`}`,
    ...rules.map((clauses, at) => `RULE '${id}-${at + 1}' LIST '${id}' ${clauses}`),
  ]);
  return `${rules.join('\n')}\n`;
}
