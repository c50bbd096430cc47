import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withDuckDb } from '../../../lib/base/duckdb.js';
import { packagePath } from '../../../lib/base/package.js';
import { checkPolicyText } from '../../../lib/policy/policy.js';
import { PolicyError } from '../../../lib/policy/source/diagnostic.js';
import { COLD_POLICY, file, loadFiles, planLoaded, recallPolicy } from '../../helpers/policy.js';

const SCALE = Number(process.env.ILM_TEST_SCALE ?? 1);

const ORIGINALS = [
  COLD_POLICY,
  recallPolicy('/fs'),
  readFileSync(packagePath('test/lib/policy/fixtures/every-clause.pol'), 'utf8'),
  ...readdirSync(packagePath('policies'))
    .map((name) => readFileSync(packagePath('policies', name), 'utf8'))
    .filter((text) => text.startsWith('/*')),
].map((text) => text.replace(/\/\*.*?\*\//gs, '/* a note */').match(/\w+|\s+|./gs));

const INSERTS = [
  ...`( ) [ ] ' " , /* */ $1 $@ || - * / = . ; \\ % # é \u{1f4be} 0 -1 1e999 99999999999999999999 NULL NOT CASE WHEN END RULE
    INTERVAL DAYS ESCAPE IN dnl define( ifelse( include( eval( divert changequote changecom constructor __proto__
    define(x,x)x define([y],[y(y)])y RAND() NAME INODE ACCESS_TIME FILE_HEAT CURRENT_DATE TRUE ''`.split(/\s+/),
  '\n',
];

const edit = fc.record({
  at: fc.nat(100_000),
  drop: fc.nat(2),
  copy: fc.nat(100_000),
  insert: fc.option(fc.constantFrom(...INSERTS, ''), { freq: 2 }),
});

const mutant = fc
  .tuple(fc.constantFrom(...ORIGINALS), fc.array(edit, { minLength: 1, maxLength: 3 }))
  .map(([original, edits]) => {
    const words = [...original];
    for (const { at, drop, copy, insert } of edits)
      words.splice(at % words.length, drop, insert ?? words[copy % words.length]);
    return words.join('');
  });

function expectLocated(diagnostics, text) {
  for (const { line, column, sourceLine, message, suggestion } of diagnostics) {
    expect(sourceLine).toBe(text.split('\n')[line - 1]);
    expect(column).toBeLessThanOrEqual([...sourceLine].length + 1);
    expect(message && suggestion).toMatch(/\w/);
  }
}

test('mutated policy text gives a plan or a located error', async () => {
  const counts = { planned: 0, refused: 0 };
  const pools = { system: [100, 90], fast: [100, 10], slow: [100, 10] };
  await withDuckDb(
    async (db) => {
      await loadFiles(db, [file('/fs/a', { kballoc: 5000 }), file('/fs/b', { misc: 'FMV', pool: 'fast' })]);
      const survives = async (text) => {
        const { errors, warnings } = checkPolicyText(text, 'test.pol');
        expectLocated([...errors, ...warnings], text);
        if (errors.length > 0) return void counts.refused++;
        try {
          await planLoaded(db, text, { pools, macros: { TREE: '/fs' } });
          counts.planned++;
        } catch (error) {
          if (!(error instanceof PolicyError)) throw error;
          expectLocated(error.diagnostics, text);
        }
      };
      await fc.assert(fc.asyncProperty(mutant, survives), { seed: 5, numRuns: 600 * SCALE, endOnFailure: true });
    },
    { threads: 1 },
  );
  expect(counts.planned).toBeGreaterThan(50);
  expect(counts.refused).toBeGreaterThan(200);
});

const where = (condition) => `RULE LIST 'l' WHERE ${condition}`;
const doubling = Array.from({ length: 40 }, (_, at) => `define([m${at + 1}], [m${at} m${at}])`).join('\n');

test.each([
  ['a macro that is itself', 'define(a, a) a', /limit of 50,000 calls/],
  ['a macro that grows', `define([a], [a(${'$1'.repeat(50)})]) a(x)`, /limit of 2,000,000 characters/],
  ['macros that double', `${doubling} m40`, /limit of 50,000 calls/],
  ['nested macro calls', `define([f], [$1]) ${'f('.repeat(5000)}`, /limit of 100 nested calls/],
  ['indirect calls', `indir(${'[indir],'.repeat(200)}len,a)`, /limit of 100 nested calls/],
  ['nested parentheses', where('('.repeat(20_000)), /limit of 100 levels/],
  ['a run of NOT', where('NOT '.repeat(20_000)), /limit of 100 levels/],
  ['a run of signs', where('- '.repeat(20_000)), /limit of 100 levels/],
  ['a long sum', where(`1${'+1'.repeat(20_000)} > 0`), /limit of 100 levels/],
  ['a long list', where(`USER_ID IN (1${',1'.repeat(30_000)})`), /limit of 20000 operands/],
  ['a name in nested parentheses', `RULE LIST ${'('.repeat(100_000)}`, /Expected a name/],
  ['too many rules', "RULE LIST 'l'\n".repeat(2001), /limit of 2000 rules/],
])('%s is refused at a stated limit', (_, text, message) => {
  expect(checkPolicyText(text, 'test.pol').errors[0].message).toMatch(message);
});

test('policies just within the limits can be planned', async () => {
  await withDuckDb(async (db) => {
    await loadFiles(db, [file('/fs/a7', { uid: 7 })]);
    const many = (count, text, separator) => Array.from({ length: count }, (_, at) => text(at)).join(separator);
    for (const text of [
      where(many(2000, (at) => `NAME LIKE '%a${at}'`, ' OR ')),
      where(`USER_ID IN (${many(19_000, String, ',')})`),
      where(`USER_ID${' + 1'.repeat(90)} = 97`),
      many(2000, (at) => `RULE LIST 'l' WHERE USER_ID = ${at}`, '\n'),
    ]) {
      expect((await planLoaded(db, text)).paths).toEqual(['/fs/a7']);
    }
    const swelling = where(`${'CountSubstr(VARCHAR('.repeat(40)}1${"), 'a')".repeat(40)} > 0`);
    await expect(planLoaded(db, swelling)).rejects.toThrow('too large to evaluate');
  });
});
