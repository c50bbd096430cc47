// Our m4 against GNU m4.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { judgePolicy } from '../../../lib/policy/only-lists.js';
import { expand } from '../../../lib/policy/source/m4.js';
import { textOf } from '../../../lib/policy/source/m4-input.js';
import { policyFile } from '../../helpers/policy.js';

function gnu(text, flags = []) {
  const input = Buffer.concat([Buffer.from('changequote([,])changecom(/*,*/)'), Buffer.from(text)]);
  return execFileSync('m4', flags, { input, stdio: 'pipe', env: { ...process.env, LC_ALL: 'C' } });
}

const CASES = String.raw`
len() len(abc) len( a ) len(né) len([a,b]) len
index(banana, na) index(banana, x) index(a,) index(a) index(éa, a)
substr(policy, 2) substr(policy, 1, 3) substr(policy, 9). substr(policy, -1, 2). substr(policy, 1,). substr(abc) substr(éa, 2)
translit(abcdef, a-c, C-A) translit(a-b, -, _) translit(hello, l) translit(abc, aa, xy) translit(a-z, a-) translit(abcde, a-c-e, 1-5)
regexp(one two, [\<t]) regexp(one, x) regexp(ab12, [\([a-z]+\)\([0-9]*\)], [\2-\1-\&]) regexp(a, b, c). regexp(abc,) regexp(abc,, x)
regexp(abcd, [a\|ab\|abc], \&) regexp([a(b)|{2}], [(b)|{2}]) regexp(a*b, [*b]) regexp(a^b$c, [a^b$c]) regexp(abab, [\(ab\)\1], y)
patsubst(a b  c, [ +], [, ]) patsubst(abc, [], -) patsubst(abc, [b*], -) patsubst(a.b, [\.]) patsubst(one two, [\w+], [(\&)]) patsubst(abc)
patsubst(one two, [\>], !) patsubst(aaa, [^a], b) patsubst(aaa, [a$], b) patsubst(a\b, [[\]], /) patsubst(abc, [[^b]], [\\]) patsubst(aab, [a+?], -)
format(%5s|%-5s|%.2s|%c|%%|%*d|%s, a, b, abc, 65, 4, 7)
format(%d|%+d|% d|%05d|%-5d|%.3d|%x|%#X|%#o|%u|%.0d, -3, 3, 3, -42, 42, 7, 255, 255, 8, -1, 0)
format(%f|%.0f|%.0f|%.1f|%08.2f|%e|%.0E|%g|%g|%g|%G|%g, 1.5, 2.5, 3.5, 0.25, -3.14159, 1234.5, 25, 0.0001, 1e6, 100, 1e-5, 0)
eval(2 ** 3 ** 2) eval(-2 ** 2) eval(1 << 4 | 1) eval(-16 >> 2) eval(6 & 3 ^ 1) eval(~0) eval(+-+5) eval(-7 / 2) eval(-7 % 3) eval(3 = 3)
eval(0x1F + 010 + 0b11 + 0r36:z + 0r1:0111) eval(0 && 1 / 0) eval(1 || 1 % 0) eval() eval(1 < 2 == 1) eval(-1 ** 41)
eval(255, 16) eval(5, 2, 8) eval(-3, 1, 5) eval(7,, 3) incr(-1) decr(0) incr( 4)
define([size], defn([len]))size(abc) size undefine([len])len(abc) builtin([len], abcd)
define([a], [b $1])define([c], defn([a]))undefine([a])c(1) defn([c]) defn([none]).
define([odd name], [<$1>])indir([odd name], x) indir([len], ab)
pushdef([len], 9)len(a) popdef([len])len(a) define(a, 1)define(b, 2)undefine([a], [b])a b
ifdef([len], y, n) ifdef([__gnu__], y, n) ifdef([unix], y, n) __unix__ __program__ __line__ sysval
divert(2)two divert(1)one divnum divert(-1)gone divert[]zero divnum
divert(1)one divert(2)two divert(0)undivert(2)zero undivert(0, 7)divert(3)undivert[]three
m4wrap([a])m4wrap([m4wrap([c])b], d)e
divert(1)lost divert(0)m4wrap(lost)kept m4exit lost
errprint(note)traceon traceoff debugmode debugfile dumpdef([len]).
changequote()[a] len(a)
changequote(<<, >>)<<len(a)>> [len(a)] changequote len(b)
changecom(%)% len(a)
changecom()/* len(a) */
define([ten], [$10 $#])ten(1, 2, 3, 4, 5, 6, 7, 8, 9, x) ifelse(a) ifelse(a, b) shift(a). shift(a, b, c)
`;

test.each(CASES.trim().split('\n'))('%s', (line) => {
  const text = `${line}\n`;
  expect(textOf(expand({ file: 'test.pol', text, includeDepth: 0 }, {}).chars)).toBe(gnu(text).toString());
});

test.each([
  ["RULE LIST 'l' WHERE [NAME] = '[len(a) dnl]'", "RULE LIST 'l' WHERE NAME = 'len(a) dnl'"],
  ["RULE LIST 'l' /* [ */ WHERE REGEX(NAME, '[[a-z]]{0}]')", "RULE LIST 'l' WHERE REGEX(NAME, '[a-z]{0}]')"],
  ["changequote(<,>)RULE LIST 'l' WHERE NAME = '['", "RULE LIST 'l' WHERE NAME = '['"],
  ["RULE LIST 'l' WHERE NAME = 'gr\xfcn'", "RULE LIST 'l' WHERE NAME = 'gr\xfcn'"],
])('no macro changes the sealed text of %s', (text, expected) => {
  const { sealed } = judgePolicy(policyFile(Buffer.from(text, 'latin1')));
  expect(gnu(sealed, ['-DLIST=DELETE', '-DNAME=x']).toString('latin1')).toBe(`${expected}\n`);
});
