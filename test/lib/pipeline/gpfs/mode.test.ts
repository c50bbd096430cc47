import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { modeFor, withJudgedPolicy } from '../../../../lib/pipeline/gpfs/mode.js';
import { listPolicyPath } from '../../../../lib/site/policies.js';
import { policyFile } from '../../../helpers/policy.js';
import { scratch } from '../../../helpers/scratch.js';

const LIST = "RULE EXTERNAL LIST 'l' EXEC '' RULE LIST 'l'";
const PURGES_IF_TOLD = `ifdef([PURGE], [RULE DELETE WHERE TRUE]) ${LIST}`;
const choose = (text, options, action) => modeFor({ policy: policyFile(text), action, gpfs: { options } }, true);

test.each([
  [PURGES_IF_TOLD, [], 'defer'],
  [PURGES_IF_TOLD, ['-M', 'OTHER=1'], 'defer'],
  [PURGES_IF_TOLD, ['--qos', 'other', '-M', 'PURGE=1'], 'test'],
  [PURGES_IF_TOLD, ['-MPURGE=1'], 'test'],
  [PURGES_IF_TOLD, ['-eqM', 'PURGE'], 'test'],
  [`${LIST} WHERE TEST`, ['-M', 'TEST=TRUE', '-M', 'TEST=TRUE RULE DELETE'], 'test'],
  [LIST.replace("''", "'SCRIPT'"), ['-M', 'SCRIPT='], 'defer'],
  [readFileSync(listPolicyPath(false)), ['-M', 'WEIGHT=RULE DELETE [WEIGHT]'], 'test'],
])('the macros of gpfs.options count (%#)', async (text, options, mode) => {
  expect((await choose(text, options)).mode).toBe(mode);
});

test.each([
  [['-I', 'yes']],
  [['-qIyes']],
  [['-P', '/a']],
  [['-r', '/a']],
  [['--qos', 'other -I yes']],
  [['-M']],
  [['-M', 'changequote=']],
])('gpfs.options %j is refused', (options) => expect(choose(LIST, options)).rejects.toThrow('gpfs.options holds'));

test.each([
  "WHERE CLONE_IS_PARENT = 1 AND EXPIRATION_TIME < CURRENT_TIMESTAMP - INTERVAL '1' MONTHS",
  "WHERE NEW_ATTRIBUTE > FILE_SIZES AND FILE_SIZE > '1'",
  "WHERE NAME LIKE 'delete%' OR NAME = 'gr\xfcn' /* RULE DELETE */",
  'WHERE LENGTH(NAME) > len(abc) ACTION(LENGTH(NAME))',
  'RULE EXCLUDE',
])('a policy with %s only lists, whether or not we can evaluate it', async (rest) => {
  expect(await choose(Buffer.from(`${LIST} ${rest}`, 'latin1'))).toMatchObject({ mode: 'defer', notes: [] });
});

test.each([
  'RULE translit(delete, a-z, A-Z)',
  'divert(1)RULE DELETE divert(-1)',
  'm4wrap([ RULE DELETE])',
  "RULE MIGRATE COMPRESS('yes')",
  "RULE EXTERNAL POOL 'p' EXEC ''",
  "RULE EXTERNAL LIST 'm' EXEC '/bin/purge'",
  "RULE EXTERNAL LIST 'm' EXEC '' '/bin/purge'",
  'RULE LIST DELETE',
  "ACTION(SetXattr('user.a', 'b'))",
  "SHOW(VARCHAR(system('true')))",
  'syscmd(true)',
  'WHERE NAME = "\' RULE DELETE \'"',
  "WHERE 1 = 1 -- '\nRULE DELETE --'",
  "ACTION(SetSomethingNew('a'))",
  'WHERE NAME ~ 1',
])('a policy with %s is only tested, and -I defer is refused', async (rest) => {
  expect(await choose(`${LIST} ${rest}`)).toMatchObject({ mode: 'test', notes: [expect.stringContaining('-I yes')] });
  await expect(choose(`${LIST} ${rest}`, [], 'defer')).rejects.toThrow('GPFS deletes even under -I defer');
  expect(await choose(`${LIST} ${rest}`, [], 'yes')).toEqual({ mode: 'yes', notes: [] });
});

test.each(['WHERE NewFunction(NAME)', 'NEW_CLAUSE(1)'])('-I defer vouches for a LIST rule with %s', async (rest) => {
  const text = `${LIST} ${rest}`;
  expect(await choose(text)).toMatchObject({ mode: 'test', notes: [expect.stringContaining('Give -I defer')] });
  expect((await choose(text, [], 'defer')).mode).toBe('defer');
});

test('a test that nobody asked for runs no command and sets no attribute', async () => {
  const text = "syscmd(date)RULE LIST 'l' ACTION(SetXattr('a', LOWER(NAME))) WHERE System('echo ' || NAME) = 0";
  const { replacement, notes } = await choose(text);
  expect(replacement.toString()).toBe("[RULE LIST 'l' ACTION((TRUE)) WHERE (0) = 0\n]");
  expect(notes).toEqual([expect.stringContaining('without its calls of syscmd and SetXattr and System')]);
  await expect(choose(`${text} ~`)).rejects.toThrow('may run a command or change files even in a test');
  expect(await choose(text, [], 'test')).toEqual({ mode: 'test', notes: [expect.stringContaining('even in a test')] });
});

test.each([
  'include(/no/such/file) include(part)',
  'eval(2 ** 40) indir(translit(SYSCMD, A-Z, a-z), date)',
  'WHERE NAME ~ 1 AND translit(Rystem, R, S)(NAME) = 0',
  'WHERE NAME = "\' OR System(NAME) = 0 OR NAME = \'"',
])('a policy with %s may hide a command, and is not even tested unasked', async (rest) => {
  const folder = scratch();
  policyFile('syscmd(date)', folder, 'part');
  const job = { policy: policyFile(`${LIST} ${rest}`, folder), gpfs: {} };
  await expect(modeFor(job, true)).rejects.toThrow('may run a command or change files even in a test');
  await expect(modeFor({ ...job, action: 'defer' }, true)).rejects.toThrow('GPFS deletes even under -I defer');
  expect((await modeFor({ ...job, action: 'test' }, true)).mode).toBe('test');
});

test.each([
  ['RULE DELETE include(part)', '[RULE DELETE WHERE TRUE\n]'],
  ['RULE DELETE ~ include(part)', '[RULE DELETE ~ WHERE TRUE]'],
  ['RULE DELETE ~ include(command)', '[RULE DELETE ~ ]'],
])('the unasked test of %s leaves GPFS no include to read', async (text, sealed) => {
  const folder = scratch();
  policyFile('WHERE TRUE', folder, 'part');
  policyFile('syscmd(date)', folder, 'command');
  const { mode, replacement } = await modeFor({ policy: policyFile(text, folder), gpfs: {} }, true);
  expect([mode, String(replacement)]).toEqual(['test', sealed]);
});

test('GPFS gets the text that was judged, though the policy and its includes change', async () => {
  const folder = scratch();
  const part = policyFile('define(big, FILE_SIZE > LEAST)', folder, 'part');
  const policy = policyFile(`include(part) ${LIST} WHERE big`, folder);
  const choice = await modeFor({ policy, gpfs: { options: ['-M', 'LEAST=5'] } }, true);
  for (const path of [part, policy]) writeFileSync(path, 'RULE DELETE');
  const [path, text] = await withJudgedPolicy(policy, choice, async (path) => [path, readFileSync(path, 'utf8')]);
  expect(text).toBe("[RULE EXTERNAL LIST 'l' EXEC ''\nRULE LIST 'l' WHERE FILE_SIZE > 5\n]");
  expect(existsSync(path)).toBe(false);
});

test('a copy of a shipped list policy is run as the shipped file', async () => {
  expect(await choose(readFileSync(listPolicyPath(true)))).toMatchObject({ replacement: listPolicyPath(true) });
});
