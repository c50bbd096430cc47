import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { checkPolicy, checkPolicyText, readPolicy } from '../../../lib/policy/policy.js';
import { expand } from '../../../lib/policy/source/m4.js';
import { textOf } from '../../../lib/policy/source/m4-input.js';
import { bytesToText, textToBytes } from '../../../lib/policy/sql/odd-bytes.js';
import { COLD_POLICY, file, matching, micros, plan, policyFile } from '../../helpers/policy.js';
import { scratch } from '../../helpers/scratch.js';

const m4 = (text, macros = {}) => textOf(expand({ file: 'test.pol', text, includeDepth: 0 }, macros).chars).trim();

describe('m4', () => {
  test.each([
    ['define(a, 1) a a_b ba A', '1 a_b ba A'],
    ['define(f, ($1 + $2)) f(1, (2, 3)) f(x)', '(1 + (2, 3)) (x + )'],
    ['define([n], [$#:[$0]:$*]) n(x,y)', '2:n:x,y'],
    ["define(dir, /fs) 'dir/%'", "'/fs/%'"],
    ['define(a, 1) /* a [ */ [a] [[a]]', '/* a [ */ a [a]'],
    ['define(a, 1)define(a, 2) a', '1'],
    ['define(a, 1)define([a], 2) a', '2'],
    ['define([a], b)define([b], 3) a', '3'],
    ['define(a, 1) ifdef([a], yes, no) ifdef([b], yes, no) ifdef([b], yes).', 'yes no .'],
    ['ifelse(a, a, 1, 2) ifelse(a, b, 1, 2) ifelse(a, b, 1, c, c, 2, 3) ifelse(a, b, 1, c, d, 2, 3)', '1 2 2 3'],
    ['define([any], [ifelse($#, 1, [$1], [$1 OR any(shift($@))])]) any(a, b, c)', 'a OR b OR c'],
    ['pushdef([a], 1)pushdef([a], 2)a popdef([a])a undefine([a])a', '2 1 a'],
    ['eval(2 + 3 * (4 - 1)) incr(4) decr(4) eval(3 > 2 && !0)', '11 5 3 1'],
    ['a dnl the rest\nb', 'a b'],
    ['divert(-1) define(a, 1) junk divert a', '1'],
    ['changequote({, }) {a} [a]', 'a [a]'],
    ["'/usr/include/define/index/%' SUBSTR(x, 1)", "'/usr/include/define/index/%' SUBSTR(x, 1)"],
    ['len(abcd) index(abcd, d) substr(abcd, 1, 2) translit(abc, a-c, A-C)', '4 3 bc ABC'],
    ['patsubst(a b, [\\w], [<\\&>]) regexp(ab12, [[0-9]+]) format(%03d, 7)', '<a> <b> 2 007'],
  ])('%s', (text, expected) => expect(m4(text)).toBe(expected));

  test('-M reaches into strings, and wins over an unquoted define', () => {
    expect(m4("define(AGE, 90) AGE 'ROOT/%'", { AGE: '30', ROOT: '/fs' })).toBe("30 '/fs/%'");
  });

  test('includes are found beside the including file, and errors in them name that file', () => {
    const folder = scratch();
    mkdirSync(join(folder, 'inc'));
    policyFile('include(more)sinclude(absent)', folder, 'inc/common');
    const more = policyFile('\ndefine(big, FILE_SIZ > 1)', folder, 'inc/more');
    const main = policyFile("include(inc/common)\nRULE LIST 'l' WHERE big", folder);
    const { errors, files } = checkPolicy(main);
    expect(files).toEqual([main, join(folder, 'inc/common'), more]);
    expect(errors).toMatchObject([{ file: more, line: 2, column: 13, usedAt: { macro: 'big', file: main, line: 2 } }]);
  });

  test.each([
    ['include(test.pol)', 'limit of 16'],
    ['include(absent)', 'absent does not exist'],
    ['include(.)', 'not a regular file'],
    ['eval(4 * 1024 * 1024 * 1024)', 'overflows 32 bits'],
    ['substr(abc, x)', 'needs a whole number'],
    ['regexp(a, [\\(])', 'is not valid'],
    ['indir(absent)', 'no macro "absent"'],
    ['m4exit(3)', 'status 3'],
  ])('%s is an error', (text, message) => expect(() => readPolicy(policyFile(text))).toThrow(message));
});

test.each([
  ['syscmd', 'syscmd(touch MARK)'],
  ['esyscmd', 'define(x, esyscmd([touch MARK]))'],
  ['syscmd', 'builtin([syscmd], touch MARK)'],
  ['shell', 'define([shell], defn([syscmd])) shell(touch MARK)'],
  ['mkstemp', 'mkstemp(MARK)'],
  ['debugfile', 'debugfile(MARK)'],
])('%s is refused by name', (name, text) => {
  const mark = join(scratch(), 'mark');
  const { errors } = checkPolicyText(text.replace('MARK', mark), 'test.pol');
  expect(errors).toMatchObject([{ code: 'refused', message: expect.stringContaining(name) }]);
  expect(existsSync(mark)).toBe(false);
});

test('every kind of rule and clause is read, in any order and in its loose forms', () => {
  const { rules, warnings } = readPolicy(packagePath('test/lib/policy/fixtures/every-clause.pol'));
  expect(warnings).toEqual([]);
  expect(rules.map(({ name, kind }) => `${name} ${kind}`).join()).toBe(
    'out external pool,#2 external list,#3 external list,tiers group pool,spare exclude,3month-old migrate,' +
      'migrate migrate,squeeze migrate,trash delete,repack migrate,#11 list,#12 list,#13 list,back restore,' +
      'key encryption,seal encryption,snaps snapshot placement,video placement,default placement',
  );
});

test('a policy reads the same however an editor saved it', () => {
  const folder = scratch();
  const crlf = COLD_POLICY.replaceAll('\n', '\r\n');
  const digests = [COLD_POLICY, `\ufeff${crlf}`, Buffer.from(`\ufeff${crlf}`, 'utf16le')].map((content) => {
    writeFileSync(join(folder, 'p'), content);
    return readPolicy(join(folder, 'p')).digest;
  });
  expect(new Set(digests).size).toBe(1);
  expect(readPolicy(policyFile(COLD_POLICY.replace('180', '181'))).digest).not.toBe(digests[0]);
});

test("values have GPFS's meaning and spelling", async () => {
  const expected = {
    '7 / 2': '3',
    '-7 / 2': '-3',
    '7 / 2.0': '+3.50000000000000E+000',
    FILE_HEAT: '+1.25000000000000E+008',
    '1024 * 1024 * 1024 * 1024': '1099511627776',
    'INTEGER(2.5)': '3',
    'INT(-2.5)': '-2',
    "INTEGER('9007199254740993')": '9007199254740993',
    'INTEGER(2 ** 10)': '1024',
    'INODE - 1': '18446744073709551614',
    ACCESS_TIME: '2024-03-10 23:59:59.000000',
    CURRENT_DATE: '2025-07-01',
    'DAYOFWEEK(ACCESS_TIME)': '1',
    "DAYS('2024-03-11 00:00:01') - DAYS(ACCESS_TIME)": '1',
    "DAYSINMONTH(TIMESTAMP('2024-02-01'))": '29',
    'TIMESTAMP(86400)': '1970-01-02 00:00:00.000000',
    'INTEGER(DECIMAL((ACCESS_TIME - TIMESTAMP(0)) SECONDS(12,6)))': '1710115199',
    'YEAR(MODIFICATION_TIME)': '30828',
    "CURRENT_TIMESTAMP - MODIFICATION_TIME > INTERVAL '1' DAYS": 'FALSE',
    'SUBSTR(VARCHAR(ACCESS_TIME), 0, 10)': '2024-03-10',
    "SUBSTRING('abcdef' FROM 2 FOR 3)": 'bcd',
    "CHAR('ab', 4) || '.'": 'ab  .',
    "LENGTH(CHAR('a', 999))": '255',
    "HEX(255) || HEX('é')": 'FFC3A9',
    "LENGTH('né€')": '6',
    "HEX(SUBSTR('né€', 3, 2))": 'A9E2',
    "SUBSTR('né', 1, 2) || SUBSTR('né', 3)": 'né',
    "CHAR('é', 3) || '.'": 'é .',
    "UPPER('né')": 'Né',
    "REGEX('é', '^..$')": 'TRUE',
    '17 % 5 * 2': '4',
    "'it''s \\n'": "it's \\n",
    "CONCAT('a', NULL) IS NULL": 'TRUE',
    'FILE_SIZE / 0 IS NULL': 'TRUE',
    "'A' LIKE 'a'": 'FALSE',
    "REGEX('a\\b', '^a[[\\x]]b')": 'TRUE',
    "REGEX('a1', '[[[:digit:]]]')": 'TRUE',
    "REGEXREPLACE('report.tar', '([[a-z]]+)\\.(t..)', '\\2-\\1 (\\0)')": 'tar-report (report.tar)',
    "GetEnv('PATH')": process.env.PATH,
    'RAND() BETWEEN 0 AND 1': 'TRUE',
  };
  const row = file('/fs/a', {
    heat: 1.25e8,
    inode: 2n ** 64n - 1n,
    access: micros('2024-03-10T23:59:59Z'),
    modify: micros('+030828-01-01'),
  });
  const { chosen } = await plan(
    Object.keys(expected)
      .map((text, at) => `RULE LIST 'l${at}' SHOW(${text})\n`)
      .join(''),
    [row],
  );
  expect(Object.fromEntries(Object.keys(expected).map((text, at) => [text, chosen[at].show.toString()]))).toEqual(
    expected,
  );
});

test('HashToFloat spreads strings over [0, 1), and the plan says that GPFS has other values', async () => {
  const rows = Array.from({ length: 400 }, (_, at) => file(`/${at % 2}/${at >> 1}`));
  const { chosen, notes } = await plan("RULE 'r' LIST 'l' SHOW(HashToFloat(NAME))", rows);
  const values = chosen.map(({ show }) => Number(show));
  expect(new Set(values).size).toBe(200);
  expect(new Set(values.map((value) => Math.floor(value * 4)))).toEqual(new Set([0, 1, 2, 3]));
  expect(notes).toEqual([expect.stringContaining('other values here than in GPFS')]);
});

test.each([
  'WHERE Clone_Parent_Is_Snap != 0 OR CLONE_IS_PARENT == 1',
  'WHERE CLONE_IS_PARENT',
  "WHERE ACCESS_TIME < CURRENT_TIMESTAMP - INTERVAL '6' MONTHS",
  'WHERE CURRENT_DATE - ACCESS_TIME > 2 YEARS',
  "WHERE system('false') = 0",
  "SHOW(VARCHAR(System('false')))",
  'SHOW(VARCHAR(Clone_Parent_Fileset_Id) || VARCHAR(CLONE_PARENT_IS_SNAP))',
  "WHERE SNAP_NAME LIKE 'daily%'",
  "WHERE MODIFICATION_SNAPID > SNAP_ID('monday')",
  "ACTION(SetXattr('user.seen', 'yes'))",
  "ACTION(SetXattr('user.seen', NULL))",
  'ACTION(SetBGF(2) AND SetWAD(1) AND SetWADFG("1,0,1;2,0,1"))',
  "WHERE SetXattr('user.size', FILE_SIZE)",
  "WHERE REGEX(NAME, '(.)\\1')",
  "WHERE REGEX(NAME, '\\<core\\>')",
  "WHERE XATTR('user.' || NAME) IS NULL",
  'SHOW(VARCHAR(CURRENT_TIMESTAMP - ACCESS_TIME))',
])('%s is valid with a warning, and the engine refuses it', async (clause) => {
  const text = `RULE LIST 'l' ${clause}`;
  const { errors, warnings } = checkPolicyText(text, 'test.pol');
  expect([errors, [...new Set(warnings.map(({ code }) => code))]]).toEqual([[], ['gpfs-only']]);
  await expect(plan(text, [file('/fs/a')])).rejects.toThrow('Only GPFS can evaluate');
});

test('what a placement rule does is no obstacle to a plan', async () => {
  const text = "RULE SET POOL 'system' ACTION(SetXattr('user.a', 'b') AND System('/bin/true') = 0) RULE LIST 'l'";
  const { paths, warnings } = await plan(text, [file('/fs/a')]);
  expect([paths, warnings.map(({ code }) => code)]).toEqual([['/fs/a'], ['gpfs-only', 'gpfs-only']]);
});

test("substr in lower case is m4's, so the rule has a warning and cannot be planned", async () => {
  const text = "RULE LIST 'l' WHERE substr(NAME, 1, 4) = 'core'";
  const { errors, warnings } = checkPolicyText(text, 'test.pol');
  expect([errors, warnings[0]]).toMatchObject([[], { code: 'm4', suggestion: 'Write SUBSTR in capitals.' }]);
  await expect(plan(text, [file('/fs/core')])).rejects.toThrow('AME has no value');
});

test('DIRECTORY_HASH is equal within a directory and larger further down', async () => {
  const { chosen } = await plan(
    "RULE LIST 'l' SHOW(DIRECTORY_HASH)",
    ['/a/x', '/a/y', '/b/x', '/a/b/x'].map((path) => file(path)),
  );
  const [ax, ay, bx, deep] = chosen.map(({ show }) => Number(show));
  expect([ax === ay, ax === bx, deep > Math.max(ax, bx)]).toEqual([true, false, true]);
});

describe('names', () => {
  const files = ['/fs/lab_1/a', '/fs/labX1/a', "/fs/it's", '/fs/50%', '/fs/500', '/fs/a -- b'].map((path) =>
    file(path),
  );

  test.each([
    ["PATH_NAME LIKE '/fs/lab\\_1/%' ESCAPE '\\'", ['/fs/lab_1/a']],
    ["PATH_NAME LIKE '/fs/lab_1/%'", ['/fs/lab_1/a', '/fs/labX1/a']],
    ["NAME = 'it''s'", ["/fs/it's"]],
    ["NAME LIKE '50!%' ESCAPE '!'", ['/fs/50%']],
    ["NAME = 'a -- b'", ['/fs/a -- b']],
    ["NAME = ''') OR true; --'", []],
  ])('%s selects just that', async (condition, expected) => expect(await matching(condition, files)).toEqual(expected));

  test.each([
    ["NAME LIKE 'n_t'", ['/ü/nut']],
    ["NAME LIKE 'n__t'", ['/ü/nöt']],
    ["NAME LIKE 'n___t'", ['/ü/n€t']],
    ["PATH_NAME LIKE '/__/nö%'", ['/ü/nöt']],
    ["PATH_NAME LIKE '/_/%'", []],
    ["NAME LIKE '%€%' OR NAME = 'nöt'", ['/ü/nöt', '/ü/n€t']],
    ["NAME IN ('nöt') AND FILESET_NAME LIKE 'gr__n' AND FILESET_NAME = 'grün'", ['/ü/nöt']],
  ])('%s counts bytes', async (condition, expected) => {
    const rows = ['/ü/nut', '/ü/nöt', '/ü/n€t'].map((path) => file(path, { fileset: 'grün' }));
    expect(await matching(condition, rows)).toEqual(expected);
  });

  test('a byte that is not UTF-8 is one byte, never the text %C4, and is shown exactly', async () => {
    const odd = Buffer.from('/fs/\xc3\xa9\xc4', 'latin1');
    const rows = [file(odd), file('/fs/é%C4')];
    expect(await matching("NAME LIKE '%C4'", rows)).toEqual(['/fs/é%C4']);
    const { chosen } = await plan("RULE LIST 'l' SHOW(PATH_NAME) WHERE NAME LIKE 'é_'", rows);
    expect(chosen).toMatchObject([{ path: odd, show: odd }]);
  });

  test.each(['c4', 'eda080', 'f48fbf84', 'e695b0ff41', 'c080', 'f09f92'])('the bytes %s survive as text', (hex) => {
    expect(textToBytes(Buffer.from(bytesToText(Buffer.from(hex, 'hex'))).toString()).toString('hex')).toBe(hex);
  });
});
