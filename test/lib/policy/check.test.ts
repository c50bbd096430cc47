import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { checkPolicy, checkPolicyText } from '../../../lib/policy/policy.js';
import { ilm } from '../../helpers/cli.js';
import { ARCHIVE, COLD_POLICY, policyFile, recallPolicy } from '../../helpers/policy.js';
import { scratch } from '../../helpers/scratch.js';

const where = (condition) => `RULE LIST 'l' WHERE ${condition}`;

/** `^` marks the place where the finding must point. */
function checkMarked(marked, options) {
  const before = marked.slice(0, marked.indexOf('^')).split('\n');
  return {
    place: { line: before.length, column: before.at(-1).length + 1 },
    ...checkPolicyText(marked.replace('^', ''), 'test.pol', options),
  };
}

test.each([
  [where('^ACESS_TIME > CURRENT_TIMESTAMP'), 'Did you mean ACCESS_TIME?'],
  [where('^MB_ALLOCATED > 1'), 'Did you mean KB_ALLOCATED?'],
  [where('^DAYZ(ACCESS_TIME) > 1'), 'Did you mean DAYS?'],
  [where('^MIDNIGHT_SECONDS(ACCESS_TIME) > 1'), 'MIDNIGHT_SECONDS is not known'],
  [where("NAME ^LIEK 'a'"), 'Did you mean LIKE?'],
  [where("FILE_SIZE ^> 'big'"), 'cannot take a whole number and a string'],
  [where('CURRENT_TIMESTAMP - ACCESS_TIME ^> 30'), "INTERVAL '30' DAYS"],
  [where('^FILE_SIZE'), 'WHERE needs a condition'],
  [where('FILE_SIZE > ^10GB'), '10 * 1024 * 1024'],
  [where('FILE_SIZE > ^$LIMIT'), '-M name=value'],
  [where('FILE_SIZE >^\nRULE DELETE WHERE TRUE'), 'Expected a value'],
  [where('(FILE_SIZE > 1^'), 'Close the parenthesis'],
  [where("NAME = ^'a"), 'never closed'],
  [where("NAME = ^'a\nRULE LIST 'm' WHERE NAME = 'b\n'"), 'not closed on its line'],
  [where('NAME = ^‘a’'), 'plain single quotes'],
  [where("ACCESS_TIME > ^'2025-02-30'"), 'is not a date'],
  [where("REGEX(NAME, ^'a(')"), 'regular expression is not valid'],
  [where("ACCESS_TIME > CURRENT_DATE - INTERVAL ^'1x' MONTHS"), 'is not a number'],
  [where('^SUBSTR(NAME) = NAME'), 'It takes a string and a whole number'],
  [`define(big,\n  (^FILE_SIZ > 1))\n${where('big')}`, 'Did you mean FILE_SIZE?'],
  [`define(age, DAYS($1))\n\n${where('age(^ACCES_TIME) > 1')}`, 'Did you mean ACCESS_TIME?'],
  ['^define(big, (FILE_SIZE > 1)\nRULE DELETE', 'never closed'],
  ['RULE DELETE ^/* open', 'never closed'],
  ['^# note\nRULE DELETE', '/* ... */'],
  ["^RUEL 'a' DELETE", 'Did you mean RULE?'],
  ["RULE 'a' ^MIGARTE TO POOL 'b'", 'Did you mean MIGRATE?'],
  ["RULE ^EXTERNL POOL 'b' EXEC 'c'", 'Did you mean EXTERNAL?'],
  ["RULE 'a' MIGRATE TO ^'b'", "Write TO POOL 'name'"],
  ["^RULE 'a' MIGRATE WHERE TRUE", 'Add TO POOL'],
  ["RULE 'a' DELETE ^TO POOL 'b'", 'cannot be part of a DELETE rule'],
  ["RULE 'a' DELETE WHERE TRUE ^WHERE TRUE", 'WHERE twice'],
  ["RULE 'a' DELETE THRESHOLD(70, ^85)", 'THRESHOLD(85,70)'],
  ["RULE 'a' DELETE THRESHOLD(90^%)", 'bare numbers'],
  [where('NAME LIKE ^%.tmp'), 'patterns go in quotes'],
  ["RULE MIGRATE TO POOL 'b' LIMIT(^-1)", 'takes percentages'],
  ["RULE 'a' DELETE THRESHOLD(^185)", 'from 0 to 100'],
  ["RULE 'a' WHEN (^FILE_SIZE > 1) DELETE", 'Move this to WHERE'],
  ["RULE EXTERNAL LIST 'l' ESCAPE ^'/'", "ESCAPE '%/'"],
  [`${ARCHIVE}RULE EXTERNAL POOL ^'tape' EXEC 'x'`, 'already defined on line 1'],
  ['^/* nothing */', 'has no rules'],
])('an error points at %j', (marked, text) => {
  const { errors, place } = checkMarked(marked);
  expect(errors).toMatchObject([place]);
  expect(`${errors[0].message} ${errors[0].suggestion}`).toContain(text);
});

const RESIDENT = "WHERE MISC_ATTRIBUTES NOT LIKE '%V%'";
const EVENTS =
  "RULE 'open' EVENT 'OPEN_READ' ACTION(System('/opt/arcapix/bin/ngrecall') = 0)\nRULE 'read' EVENT 'READ'\n";

test.each([
  ["RULE EXTERNAL POOL ^'tape' EXEC 'x'", 'unused-pool'],
  ["RULE MIGRATE TO POOL ^'nowhere'", 'undefined-pool'],
  ["RULE EXTERNAL LIST ^'all'\nRULE LIST 'al'", 'unused-list'],
  ["RULE LIST 'l'\n^RULE LIST 'l' WHERE FILE_SIZE > 1", 'never-matches'],
  ['RULE EXCLUDE WHERE USER_ID = 0\n^RULE DELETE WHERE FILE_SIZE > 1 AND user_id=0', 'never-matches'],
  [`^${where('FILE_SIZE > 2 * 1024 AND FILE_SIZE <= 2048')}`, 'never-matches'],
  [`^${where("POOL_NAME = 'a' AND POOL_NAME = 'b'")}`, 'never-matches'],
  [`^${where("NAME LIKE 'a%' AND NAME NOT LIKE 'a%'")}`, 'never-matches'],
  [`^${where('FILE_SIZE < 0')}`, 'never-matches'],
  [`^${where('1 = 0')}`, 'never-matches'],
  [`^${where('FALSE')}`, 'never-matches'],
  [`^${where('NAME = NULL')}`, 'never-matches'],
  [`^${where("NAME LIKE '%/tmp/%'")}`, 'never-matches'],
  [`^${where("PATH_NAME LIKE 'tmp/%'")}`, 'never-matches'],
  ["^RULE 'all' DELETE FROM POOL 'system'", 'delete-all'],
  [`${ARCHIVE}^RULE MIGRATE TO POOL 'tape' WHERE FILE_SIZE > 1`, 'migrates-stubs'],
  [`RULE SET POOL 'system'\n^${EVENTS}`, 'ngenea-not-first'],
  ["^RULE SET POOL 'fast' WHERE NAME LIKE '%.mov'", 'no-default-placement'],
  [where('FILE_SIZE > ^MIN_BYTES'), 'unknown-name'],
  [where("CURRENT_TIMESTAMP - ACCESS_TIME > INTERVAL ^'AGE' DAYS"), 'unknown-name'],
  ['RULE DELETE THRESHOLD(^HIGH) WHERE TRUE', 'unknown-name'],
  [where("NAME LIKE ^'*.tmp'"), 'pattern'],
  [where("REGEX(NAME, ^'[0-9]')"), 'pattern'],
  [where("NAME = ^GetMMconfig('clusterName')"), 'gpfs-only'],
  [where('NAME LIKE ^"%.bak"'), 'quotes'],
  ['RULE ^"old" LIST \'l\'', 'quotes'],
  [where('FILE_SIZE > ^len(NAME)'), 'm4'],
  [where('FILE_SIZE > ^index(PATH_NAME, tmp)'), 'm4'],
  ...['KB_ALLOCATED > 9', "PATH_NAME LIKE '/a/%'", 'ACCESS_TIME > CURRENT_DATE', "XATTR('user.a') IS NULL"].map(
    (condition) => [`RULE SET POOL 'fast' WHERE ^${condition}\nRULE SET POOL 'system'`, 'placement-attribute'],
  ),
  [`define(a, 1)\n^define(a, 2)\n${where('USER_ID = a')}`, 'm4'],
])('a warning points at %j', (marked, code) => {
  const { errors, warnings, place } = checkMarked(marked);
  expect(errors).toEqual([]);
  expect(warnings).toMatchObject([{ code, ...place }]);
});

test.each([
  COLD_POLICY,
  recallPolicy('/fs'),
  `${EVENTS}RULE SET POOL 'fast' LIMIT(90)\nRULE SET POOL 'system'`,
  `${ARCHIVE}RULE EXCLUDE WHERE MISC_ATTRIBUTES LIKE '%V%'\nRULE MIGRATE TO POOL 'tape'`,
  `${ARCHIVE}RULE MIGRATE THRESHOLD(90,80) TO POOL 'tape' ${RESIDENT}\nRULE MIGRATE TO POOL 'tape' ${RESIDENT}`,
  "RULE EXCLUDE\nRULE LIST 'a'\nRULE LIST 'b'\nRULE LIST 'b' DIRECTORIES_PLUS",
  `${where('RAND() < .5')}\n${where('RAND() < .5')}`,
  "RULE SET POOL 'fast' WHERE NAME LIKE 'a%' OR USER_ID = GROUP_ID OR FILESET_NAME = 'b' RULE SET POOL 'system'",
  "RULE RESTORE TO POOL 'system' WHERE FILE_SIZE > 1",
  "RULE GROUP POOL 'g' IS 'a' LIMIT(120) THEN 'b' RULE MIGRATE TO POOL 'g' LIMIT(200)",
  "RULE EXTERNAL LIST 'l' THRESHOLD 'POOL_CAPACITIES' RULE LIST 'l' THRESHOLD(110,90)",
  where('LENGTH(NAME) > len(abc) + index(abc, b)'),
  where('FILE_SIZE >= 5 AND FILE_SIZE <= 5'),
])('there is nothing to say about %j', (text) => {
  expect(checkPolicyText(text, 'test.pol')).toMatchObject({ errors: [], warnings: [] });
});

test("the site's pools settle which names are defined", () => {
  const text = "RULE MIGRATE FROM POOL 'fast' TO POOL 'slwo'";
  const { warnings } = checkPolicyText(text, 'test.pol', { pools: ['fast', 'slow'] });
  expect(warnings).toMatchObject([{ code: 'undefined-pool', suggestion: "Did you mean 'slow'?" }]);
});

test.each(['premigrate', 'policies/migrate-cold-files'])('%s is found from any folder', async (name) => {
  expect((await ilm(['policy', 'check', name], { cwd: scratch() })).exitCode).toBe(0);
});

test('the shipped policies are valid and draw no warning', () => {
  const paths = readdirSync(packagePath('policies')).map((name) => packagePath('policies', name));
  const policies = paths.filter((path) => readFileSync(path, 'utf8').startsWith('/*'));
  expect(policies.length).toBe(7);
  for (const path of policies)
    expect(checkPolicy(path, { macros: { TREE: '/fs' } }), path).toMatchObject({ errors: [], warnings: [] });
});

test('the command shows every error with its source line, and exits 1', async () => {
  const path = policyFile("define(big, FILE_SIZ > 1)\nRULE LIST 'a' WHERE big\nRULE LIST 'b' WHERE \x1b[2J]");
  expect((await ilm(['policy', 'check', path])).stderr).toContain("3 | RULE LIST 'b' WHERE \\x1b[2J]");
  const two = policyFile("define(big, FILE_SIZ > 1)\nRULE LIST 'a' WHERE big\nRULE LIST 'b' WHERE");
  const { exitCode, stdout, stderr } = await ilm(['policy', 'check', two]);
  expect([exitCode, stdout]).toEqual([1, `${two} is not valid: 2 errors.`]);
  expect(stderr.split('\n').slice(0, 5)).toEqual([
    `${two}:1:13: error: FILE_SIZ is not an attribute.`,
    '  1 | define(big, FILE_SIZ > 1)',
    '    |             ^',
    `  In the macro big, used at ${two}:2:21.`,
    '  Did you mean FILE_SIZE? If it is a macro, define it or give it with -M.',
  ]);
});

test('warnings leave the exit status at 0 unless --strict is given, and -M settles them', async () => {
  const path = policyFile(where('FILE_SIZE > MIN_BYTES'));
  const [plain, strict, given] = await Promise.all(
    [['--json'], ['--strict'], ['--strict', '-M', 'MIN_BYTES=5']].map((flags) =>
      ilm(['policy', 'check', path, ...flags]),
    ),
  );
  expect([plain.exitCode, strict.exitCode, given.exitCode]).toEqual([0, 1, 0]);
  expect(JSON.parse(plain.stdout)).toMatchObject({ valid: true, warnings: [{ line: 1, column: 33 }] });
});
