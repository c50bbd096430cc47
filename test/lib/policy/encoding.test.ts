import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planSteps } from '../../../lib/policy/plan/steps.js';
import { checkPolicy } from '../../../lib/policy/policy.js';
import { parseMacroFlags } from '../../../lib/policy/source/m4.js';
import { scratch } from '../../helpers/scratch.js';

const latin1 = (text) => Buffer.from(text, 'latin1');

function check(content, included = '') {
  const folder = scratch();
  writeFileSync(join(folder, 'main.pol'), content);
  writeFileSync(join(folder, 'part.pol'), included);
  return checkPolicy(join(folder, 'main.pol'));
}

const RULE = "RULE LIST 'all' WHERE NAME = 'caf\u00e9 \u{1f4be}'\n";

test.each([
  ['a comment', '/* Gr\xf6\xdfe\xe9*/'],
  ['a line that dnl drops', 'dnl Gr\xf6\xdfe\n'],
  ["a comment in a macro's body", 'define(nothing, [/* \xe9 */]) nothing '],
  ['diverted text', 'divert(-1) Gr\xf6\xdfe divert(0)'],
  ['a comment of an included file', 'include(part.pol)'],
])('a Latin-1 byte in %s changes nothing', (_, start) => {
  const { errors, digest } = check(Buffer.concat([latin1(start), Buffer.from(RULE)]), latin1('/* \xe9 */'));
  expect(errors).toEqual([]);
  expect(digest).toBe(check(RULE).digest);
});

test.each([
  ["RULE LIST 'l' WHERE NAME = 'caf\xe9'", 32],
  ["RULE LIST 'l' WHERE PATH_NAME = '/* \xe9 */'", 37],
  ["RULE 'caf\xe9' LIST 'l'", 10],
  ["RULE LIST 'l' FOR FILESET('caf\xe9')", 31],
  ["define(x, 'caf\xe9') RULE LIST 'l' WHERE NAME = x", 15],
  ["RULE EXTERNAL LIST 'l' EXEC '/caf\xe9' RULE LIST 'l'", 34],
])('a Latin-1 byte in a string of %j is valid with a warning, and the engine refuses it', (text, column) => {
  const { errors, warnings, rules } = check(latin1(text));
  expect([errors, warnings]).toMatchObject([[], [{ code: 'gpfs-only', column }]]);
  expect(() => planSteps(rules, { now: new Date(), attributes: [] })).toThrow('holds a byte that is not UTF-8');
});

test.each([
  ['RULE EXCLUDE WHERE gr\xf6\xdfe > 1', 22],
  ['sinclude(caf\xe9.pol) RULE EXCLUDE', 13],
])('a Latin-1 byte in %j is an error that points at it', (text, column) => {
  const { errors } = check(latin1(`/* \xe9 */\n${text}`));
  const sourceLine = text.replace(/[\x80-\xff]/g, '\ufffd');
  expect(errors).toMatchObject([{ line: 2, column, sourceLine, message: expect.stringContaining('not UTF-8') }]);
});

test('a missing quote is blamed, and not the comment that it swallows', () => {
  const { errors } = check(latin1("RULE 'a EXCLUDE\n/* \xe9 */ RULE 'b' EXCLUDE"));
  expect(errors).toMatchObject([{ line: 1, message: 'This string is not closed on its line.' }]);
});

test('a value of -M that has lost a byte is refused', () => {
  expect(() => parseMacroFlags([latin1('TREE=/caf\xe9').toString()])).toThrow('holds a byte that is not UTF-8');
});
