// Each operator and function: the types that it takes, and DuckDB SQL with the meaning that GPFS gives it.
import { hexOfBytesSql } from '../sql/odd-bytes.js';
import type { Template, ValueType } from './expr.js';

export interface Overload {
  params: ValueType[];
  result: ValueType;
  /** Absent for a function that needs a live file or cluster. */
  sql?: Template;
}

const TYPES: Record<string, ValueType> = {
  b: 'boolean',
  i: 'integer',
  f: 'float',
  s: 'string',
  t: 'timestamp',
  d: 'date',
  v: 'interval',
};

/** `si>s` takes a string and an integer, and gives a string. Several such signatures may share their SQL. */
function on(signatures: string, sql?: Template): Overload[] {
  return signatures.split(' ').map((signature) => {
    const types = [...signature].flatMap((letter) => TYPES[letter] ?? []);
    return { params: types.slice(0, -1), result: types.at(-1) ?? 'any', sql };
  });
}

const same: Template = (x) => x;
const micros: Template = (time) => `epoch_us(${time})::HUGEINT`;
const timeOf: Template = (count) => `try(make_timestamp(TRY_CAST(${count} AS BIGINT)))`;
const rounded: Template = (x) => `TRY_CAST(floor(${x} + 0.5) AS BIGINT)`;
// DuckDB's greatest() would turn NULL into the bound.
const atLeast = (x: string, bound: number): string => `CASE WHEN ${x} < ${bound} THEN ${bound} ELSE ${x} END`;
const datePart = (name: string): Overload[] => on('t>i', (time) => `${name}(${time})`);

const TEXT: Overload[] = [
  ...on('s>s', same),
  ...on('i>s d>s', (x) => `CAST(${x} AS VARCHAR)`),
  ...on('f>s', (x) => `regexp_replace(printf('%+.14E', ${x}), 'E([+-])(\\d\\d)$', 'E\\10\\2')`),
  ...on('t>s', (time) => `strftime(${time}, '%Y-%m-%d %H:%M:%S.%f')`),
  ...on('b>s', (x) => `upper(CAST(${x} AS VARCHAR))`),
];

const MOD: Overload[] = on('ii>i ff>f', (a, b) => `${a} % nullif(${b}, 0)`);

function textWithLength(resize: Template): Overload[] {
  const fitted = TEXT.map(({ params, sql = same }): Overload => {
    return { params: [...params, 'integer'], result: 'string', sql: (x, length) => resize(sql(x), atLeast(length, 0)) };
  });
  return [...TEXT, ...fitted, ...on('v>s vi>s')];
}

const INTEGER: Overload[] = [
  ...on('i>i', same),
  ...on('f>i', rounded),
  ...on(
    's>i',
    (x) =>
      `coalesce(TRY_CAST(regexp_extract(${x}, '^ *(-?\\d+) *$', 1) AS BIGINT), ${rounded(`TRY_CAST(${x} AS DOUBLE)`)})`,
  ),
];

const FLOAT: Overload[] = [
  ...on('i>f', (x) => `CAST(${x} AS DOUBLE)`),
  ...on('f>f s>f', (x) => `TRY_CAST(${x} AS DOUBLE)`),
];

const DECIMAL: Overload[] = [
  ...FLOAT,
  ...on('fi>f si>f', (x) => `TRY_CAST(${x} AS DOUBLE)`),
  ...on('fii>f sii>f', (x, _, scale) => `round(TRY_CAST(${x} AS DOUBLE), CAST(${scale} AS INTEGER))`),
];

const SUBSTR: Overload[] = [
  ...on('si>s', (x, start) => `substring(${x}, ${atLeast(start, 1)})`),
  ...on('sii>s', (x, start, length) => `substring(${x}, ${atLeast(start, 1)}, ${atLeast(length, 0)})`),
];

const comparison = (operator: string): Overload[] =>
  on('ii>b ff>b ss>b tt>b vv>b bb>b', (a, b) => `${a} ${operator} ${b}`);

/** Whether a function runs a command or changes a file. GPFS may have more setters than we know. */
export function hasEffect(name: string): boolean {
  return /^(?:SYSTEM$|SET\w)/i.test(name);
}

export const FUNCTIONS: Readonly<Record<string, Overload[]>> = {
  ...Object.fromEntries(['=', '<>', '<', '<=', '>', '>='].map((operator) => [operator, comparison(operator)])),
  '+': [
    ...on('ii>i ff>f vv>v', (a, b) => `${a} + ${b}`),
    ...on('tv>t', (time, span) => timeOf(`${micros(time)} + ${span}`)),
    ...on('vt>t', (span, time) => timeOf(`${micros(time)} + ${span}`)),
  ],
  '-': [
    ...on('i>i f>f v>v', (x) => `- ${x}`),
    ...on('ii>i ff>f vv>v', (a, b) => `${a} - ${b}`),
    ...on('tt>v', (a, b) => `${micros(a)} - ${micros(b)}`),
    ...on('tv>t', (time, span) => timeOf(`${micros(time)} - ${span}`)),
  ],
  '*': on('ii>i ff>f vi>v iv>v', (a, b) => `${a} * ${b}`),
  '/': [...on('ii>i vi>v', (a, b) => `${a} // nullif(${b}, 0)`), ...on('ff>f', (a, b) => `${a} / nullif(${b}, 0)`)],
  NOT: on('b>b', (x) => `NOT ${x}`),
  'IS TRUE': on('b>b', (x) => `${x} IS TRUE`),
  'IS FALSE': on('b>b', (x) => `${x} IS FALSE`),
  BETWEEN: on('iii>b fff>b sss>b ttt>b vvv>b', (x, low, high) => `${x} BETWEEN ${low} AND ${high}`),
  LIKE: [
    ...on('ss>b', (x, like) => `${x} LIKE ${like}`),
    ...on('sss>b', (x, like, by) => `${x} LIKE ${like} ESCAPE ${by}`),
  ],

  ABS: on('i>i f>f', (x) => `abs(${x})`),
  MOD,
  '%': MOD,
  POWER: on('ff>f', (a, b) => `pow(${a}, ${b})`),
  RAND: on('>f', () => 'random()'),
  INT: INTEGER,
  INTEGER,
  BIGINT: INTEGER,
  LARGEINT: INTEGER,
  FLOAT,
  DOUBLE: FLOAT,
  DECIMAL,

  VARCHAR: textWithLength((x, length) => `left(${x}, ${length})`),
  CHAR: textWithLength(
    (x, length) => `rpad(${x}, CAST(CASE WHEN ${length} > 255 THEN 255 ELSE ${length} END AS INTEGER), ' ')`,
  ),
  HEX: [...on('i>s', (x) => `hex(${x})`), ...on('s>s', hexOfBytesSql), ...on('f>s t>s')],
  // IBM does not publish its hash, so this one picks other files in the same share.
  HASHTOFLOAT: on('s>f', (x) => `(md5_number_lower(${x}) >> 11) / 9007199254740992::DOUBLE`),
  LENGTH: on('s>i', (x) => `length(${x})`),
  LOWER: on('s>s', (x) => `lower(${x})`),
  UPPER: on('s>s', (x) => `upper(${x})`),
  TRIM: on('s>s', (x) => `trim(${x}, ' ')`),
  SUBSTR,
  SUBSTRING: SUBSTR,
  COUNTSUBSTR: on(
    'ss>i',
    (x, part) => `(strlen(${x}) - strlen(replace(${x}, ${part}, ''))) // greatest(strlen(${part}), 1)`,
  ),
  // With the flag s, a dot matches the newline that a name may hold.
  REGEX: on('ss>b', (x, pattern) => `regexp_matches(${x}, ${pattern}, 's')`),
  REGEXREPLACE: on(
    'sss>s',
    (x, pattern, result) => `CASE WHEN regexp_matches(${x}, ${pattern}, 's')
      THEN regexp_replace(regexp_extract(${x}, ${pattern}, 0, 's'), ${pattern}, ${result}, 's') END`,
  ),

  TIMESTAMP: [
    ...on('t>t', same),
    ...on('i>t', (seconds) => timeOf(`${seconds}::HUGEINT * 1000000`)),
    ...on('f>t', (seconds) => timeOf(`${seconds} * 1e6`)),
    ...on('s>t', (x) => `TRY_CAST(replace(${x}, '@', ' ') AS TIMESTAMP)`),
  ],
  DATE: on('t>d s>d', (x) => `TRY_CAST(${x} AS DATE)`),
  DAYS: on('t>i', (time) => `CAST(${time} AS DATE) - DATE '0001-01-01' + 1`),
  DAYOFWEEK: on('t>i', (time) => `dayofweek(${time}) + 1`),
  WEEK: on('t>i', (time) => `(dayofyear(${time}) + 5 - dayofweek(${time})) // 7 + 1`),
  DAYSINMONTH: on('t>i', (time) => `day(last_day(${time}))`),
  DAYSINYEAR: on('t>i', (time) => `dayofyear(make_date(year(${time}), 12, 31))`),
  ...Object.fromEntries(
    ['YEAR', 'QUARTER', 'MONTH', 'DAY', 'DAYOFYEAR', 'HOUR', 'MINUTE', 'SECOND'].map((name) => [name, datePart(name)]),
  ),

  XATTR: on('s>s si>s sii>s'),
  XATTR_INTEGER: on('s>i si>i sii>i siis>i'),
  XATTR_FLOAT: on('s>f si>f sii>f siis>f'),
  GETXATTRS: on('>s s>s ss>s'),
  GETENV: on('s>s'),
  GETMMCONFIG: on('s>s'),
  SNAP_ID: on('s>i ss>i'),

  SYSTEM: on('s>i'),
  SETXATTR: on('ss>b si>b sf>b st>b'),
  SETBGF: on('i>b'),
  SETWAD: on('i>b'),
  SETWADFG: on('s>b'),
};
