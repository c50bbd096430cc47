// A second, naive implementation of the policy language, which shares nothing with lib/policy.
// An expression is [form, ...arguments]. Integers, times and intervals are bigints, the last two in microseconds.

const DAY = 86_400_000_000n;
const floorDiv = (a, b) => (a - (((a % b) + b) % b)) / b;
const dateOf = (time) => new Date(Number(floorDiv(time, 1000n)));
const startOfYear = (time, later = 0) => Date.UTC(dateOf(time).getUTCFullYear() + later, 0, 1);
const dayOfYear = (time) => Math.floor((dateOf(time) - startOfYear(time)) / 86_400_000) + 1;
const order = (a, b) => (a < b ? -1 : Number(a > b));
/** Strings are bytes, each held as one character. */
const asBytes = (value) => (typeof value === 'string' ? Buffer.from(value).toString('latin1') : value);

function like(text, pattern, escapeChar) {
  const [first, ...rest] = pattern;
  if (first === undefined) return text.length === 0;
  if (first === escapeChar) return text[0] === rest[0] && like(text.slice(1), rest.slice(1), escapeChar);
  if (first === '%')
    return like(text, rest, escapeChar) || (text.length > 0 && like(text.slice(1), pattern, escapeChar));
  return text.length > 0 && (first === '_' || first === text[0]) && like(text.slice(1), rest, escapeChar);
}

function substring(text, start, length) {
  const from = Math.max(Number(start), 1) - 1;
  return [...text].slice(from, length === undefined ? undefined : from + Math.max(Number(length), 0)).join('');
}

function timeText(time) {
  const fraction = time - floorDiv(time, 1_000_000n) * 1_000_000n;
  return `${dateOf(time).toISOString().slice(0, 19).replace('T', ' ')}.${String(fraction).padStart(6, '0')}`;
}

const and = (a, b) => (a === false || b === false ? false : a && b);
const or = (a, b) => (a === true || b === true ? true : a === null ? null : b);
const strict =
  (compute) =>
  (...args) =>
    args.includes(null) ? null : compute(...args);
const equal = strict((a, b) => order(a, b) === 0);
const atMost = strict((a, b) => order(a, b) <= 0);
const not = strict((a) => !a);

const comparisons = (type) => [
  [`b:${type}${type}`, '(? = ?)', equal],
  [`b:${type}${type}`, '(? != ?)', (a, b) => not(equal(a, b))],
  [`b:${type}${type}`, '(? < ?)', (a, b) => not(atMost(b, a))],
  [`b:${type}${type}`, '(? >= ?)', (a, b) => atMost(b, a)],
  [`b:${type}${type}${type}`, '(? BETWEEN ? AND ?)', (a, low, high) => and(atMost(low, a), atMost(a, high))],
  [`b:${type}${type}${type}`, '(? NOT IN (?, ?))', (a, b, c) => not(or(equal(a, b), equal(a, c)))],
  [`b:${type}`, '(? IS NULL)', (a) => a === null],
  [`${type}:b${type}${type}`, '(CASE WHEN ? THEN ? ELSE ? END)', (test, a, b) => (test ? a : b)],
  [`${type}:b${type}`, '(CASE WHEN ? THEN ? END)', (test, a) => (test ? a : null)],
];

/** Result and argument types, the text with ? for each argument, and the meaning. `p` is a pattern for LIKE. */
export const FORMS = [
  ...['i', 'f', 's', 't', 'v'].flatMap(comparisons),
  ['b:bb', '(? AND ?)', and],
  ['b:bb', '(? OR ?)', or],
  ['b:bbb', '(? OR NOT ? AND ?)', (a, b, c) => or(a, and(not(b), c))],
  ['b:b', '(NOT ?)', not],
  ['b:b', '(? IS NOT NULL)', (a) => a !== null],
  ['s:iiss', '(CASE ? WHEN ? THEN ? ELSE ? END)', (a, b, yes, no) => (equal(a, b) ? yes : no)],
  ['s:ss', 'COALESCE(?, ?)', (a, b) => a ?? b],
  ...[
    ['b:sp', '(? LIKE ?)', (text, pattern) => like([...text], [...pattern])],
    ['b:sp', "(? NOT LIKE ? ESCAPE '\\')", (text, pattern) => !like([...text], [...pattern], '\\')],
    ['b:s', "REGEX(?, '^.a|[[0-9]]$')", (text) => /^.a|[0-9]$/su.test(text)],
    ['b:if', '(? > ?)', (a, b) => Number(a) > b],
    ['i:ii', '(? + ?)', (a, b) => a + b],
    ['i:iii', '(? - ? - ?)', (a, b, c) => a - b - c],
    ['i:ii', '(? + MOD(?, 1000) * 3)', (a, b) => a + (b % 1000n) * 3n],
    ['i:ii', '(? / ?)', (a, b) => (b === 0n ? null : a / b)],
    ['i:ii', 'MOD(?, ?)', (a, b) => (b === 0n ? null : a % b)],
    ['i:ii', '(? % ?)', (a, b) => (b === 0n ? null : a % b)],
    ['s:s', 'HEX(?)', (text) => Buffer.from(text, 'latin1').toString('hex').toUpperCase()],
    ['i:i', '(- ?)', (a) => -a],
    ['i:f', 'INTEGER(?)', (a) => BigInt(Math.floor(a + 0.5))],
    ['f:i', '(? / 4.0)', (a) => Number(a) / 4],
    ['f:ff', '(? - ?)', (a, b) => a - b],
    ['f:v', 'DECIMAL((?) SECONDS(12,6))', (span) => Number(span) / 1e6],
    ['i:s', 'LENGTH(?)', (text) => BigInt([...text].length)],
    ['i:ss', 'CountSubstr(?, ?)', (text, part) => BigInt(part === '' ? 0 : text.split(part).length - 1)],
    ['s:ss', '(? || ?)', (a, b) => a + b],
    ['s:ss', 'CONCAT(?, ?)', (a, b) => a + b],
    ['s:s', 'LOWER(?)', (text) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())],
    ['s:s', 'UPPER(?)', (text) => text.replace(/[a-z]/g, (letter) => letter.toUpperCase())],
    ['s:si', 'SUBSTR(?, MOD(?, 9))', (text, start) => substring(text, start % 9n)],
    ['s:sii', 'SUBSTR(?, MOD(?, 9), MOD(?, 7))', (text, start, length) => substring(text, start % 9n, length % 7n)],
    ['s:s', 'CHAR(?, 5)', (text) => substring(`${text}     `, 1, 5)],
    ['s:i', 'VARCHAR(?)', String],
    ['s:t', 'VARCHAR(?)', timeText],
    ['i:t', 'DAYS(?)', (time) => floorDiv(time, DAY) + 719_163n],
    ['i:t', 'DAYOFWEEK(?)', (time) => BigInt(dateOf(time).getUTCDay() + 1)],
    ['i:t', 'DAYOFYEAR(?)', (time) => BigInt(dayOfYear(time))],
    ['i:t', 'WEEK(?)', (time) => BigInt(Math.ceil((dayOfYear(time) + new Date(startOfYear(time)).getUTCDay()) / 7))],
    ['i:t', 'DAYSINYEAR(?)', (time) => BigInt((startOfYear(time, 1) - startOfYear(time)) / 86_400_000)],
    ['i:t', 'QUARTER(?)', (time) => BigInt(Math.floor(dateOf(time).getUTCMonth() / 3) + 1)],
    ['i:t', 'YEAR(?)', (time) => BigInt(dateOf(time).getUTCFullYear())],
    ['i:t', 'HOUR(?)', (time) => BigInt(dateOf(time).getUTCHours())],
    ['i:t', 'SECOND(?)', (time) => BigInt(dateOf(time).getUTCSeconds())],
    ['t:i', 'TIMESTAMP(MOD(?, 2000000000))', (seconds) => (seconds % 2_000_000_000n) * 1_000_000n],
    ['t:tv', '(? - ?)', (time, span) => time - span],
    ['v:tt', '(? - ?)', (a, b) => a - b],
  ].map(([types, text, meaning]) => [types, text, strict(meaning)]),
];

export const attribute = (text, read) => [[undefined, text, read]];
export const constant = (text, value) => [[undefined, text, () => value]];

export function render([[, text], ...args]) {
  let at = 0;
  return args.length === 0 ? text : text.replaceAll('?', () => render(args[at++]));
}

export function evaluate([[, , meaning], ...args], file) {
  return args.length === 0 ? asBytes(meaning(file)) : meaning(...args.map((arg) => evaluate(arg, file)));
}

/** A rule is { verb, from, threshold, weight, to, limit, fileset, where }, and a pool is [size, used] in KB. */
export function renderRule({ verb, from, threshold, weight, to, limit, fileset, where }) {
  const clauses = [
    verb,
    from && `FROM POOL '${from}'`,
    to && `TO POOL '${to}'`,
    threshold && `THRESHOLD(${threshold})`,
    limit && `LIMIT(${limit})`,
    weight && `WEIGHT(${render(weight)})`,
    fileset && `FOR FILESET('${fileset}')`,
    `WHERE ${render(where)}`,
  ];
  return `RULE ${clauses.filter(Boolean).join(' ')}\n`;
}

/** What the rules choose, as `action path` in order. `tape` is the external pool. No file may be hard-linked. */
export function choose(rules, files, pools) {
  const sequenceOf = ({ verb }) => /^LIST \w+/.exec(verb)?.[0] ?? '';
  const names = [...new Set(['', ...rules.map(sequenceOf)])];
  return names.flatMap((name) =>
    chooseAmong(
      rules.filter((rule) => sequenceOf(rule) === name),
      files,
      pools,
    ),
  );
}

function chooseAmong(rules, files, pools) {
  const used = Object.fromEntries(Object.entries(pools).map(([name, [, kb]]) => [name, kb]));
  const copied = Object.fromEntries(Object.keys(pools).map((name) => [name, 0]));
  const candidates = files.flatMap((file) => {
    const rule = rules.find(
      ({ from, threshold, fileset, where }) =>
        file.mode.startsWith('-') &&
        (!from || from === file.pool) &&
        (!threshold || used[file.pool] * 100 >= threshold[0] * pools[file.pool][0]) &&
        (!fileset || fileset === file.fileset) &&
        evaluate(where, file) === true,
    );
    if (!rule || rule.verb.endsWith('EXCLUDE')) return [];
    const weight = rule.weight ? evaluate(rule.weight, file) : rule.threshold ? file.kballoc : 1e300;
    const phase = rule.to === 'tape' || rule.verb.startsWith('LIST') ? 0 : 1;
    return [{ file, rule, phase, weight: weight === null ? -1e300 : Number(weight) }];
  });
  return candidates
    .sort((a, b) => a.phase - b.phase || b.weight - a.weight)
    .flatMap(
      ({ file: { path, pool, kballoc, misc }, rule: { verb, to, threshold: [, low, third] = [], limit = 99 } }) => {
        const kb = to === 'tape' && misc?.includes('V') ? 0 : Number(kballoc);
        const exceeds = (level, mark) => mark === 0 || level * 100 > mark * pools[pool][0];
        if (low !== undefined && !exceeds(used[pool], low)) {
          if (to !== 'tape' || third === undefined || !exceeds(used[pool] - copied[pool], third)) return [];
          copied[pool] += kb;
          return /[MV]/.test(misc ?? '') ? [] : [`premigrate ${path}`];
        }
        if (to && to !== 'tape') {
          if (to === pool || (used[to] + kb) * 100 > limit * pools[to][0]) return [];
          used[to] += kb;
        }
        used[pool] -= kb;
        return [`${to ? (to === 'tape' ? 'migrate' : 'move') : verb.split(' ')[0].toLowerCase()} ${path}`];
      },
    );
}
