import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withDuckDb } from '../../../lib/base/duckdb.js';
import { parsePolicy } from '../../../lib/policy/policy.js';
import { compile } from '../../../lib/policy/sql/compile.js';
import { textToBytes } from '../../../lib/policy/sql/odd-bytes.js';
import { ATTRIBUTES } from '../../../lib/store/snapshot/columns.js';
import { ARCHIVE, file, loadFiles, micros, NOW, planLoaded } from '../../helpers/policy.js';
import { attribute, choose, constant, evaluate, FORMS, render, renderRule } from '../../helpers/policy-interpreter.js';

const SCALE = Number(process.env.ILM_TEST_SCALE ?? 1);

const orNull = (values) => fc.option(values, { freq: 6 });
const words = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 4 });
const names = words('a', 'B', '1', '_', '%', "'", ' ', '\\', '\n', 'é', '数', '.');
const integers = fc.oneof(fc.bigInt(0n, 4n), fc.bigInt(0n, 2n ** 40n));
const times = fc.oneof(
  fc.bigInt(micros('1960-01-01'), micros('2100-01-01')),
  fc
    .tuple(fc.bigInt(-3n, 200n), fc.bigInt(-1n, 1n))
    .map(([days, off]) => micros('2025-07-01') - days * 86_400_000_000n + off),
);

const files = fc
  .array(
    fc.record({
      name: names,
      size: orNull(integers),
      kballoc: fc.bigInt(0n, 60n),
      uid: orNull(fc.bigInt(0n, 3n)),
      access: orNull(times),
      modify: orNull(times),
      heat: orNull(fc.integer({ min: 0, max: 40 }).map((quarters) => quarters / 4)),
      pool: fc.constantFrom('system', 'slow'),
      fileset: orNull(fc.constantFrom('root', 'labs')),
      misc: orNull(fc.constantFrom('FAu', 'FAu', 'FM', 'FMV')),
      mode: fc.constantFrom('-rw-r--r--', '-rw-r--r--', '-rwx------', 'drwxr-xr-x'),
    }),
    { minLength: 12, maxLength: 24 },
  )
  .map((rows) =>
    rows.map(({ name, ...fields }, at) =>
      file(`/fs/${at}/${name || 'a'}`, { ...fields, kballoc: Number(fields.kballoc) }),
    ),
  );

const quoted = (text) => constant(`'${text.replaceAll("'", "''")}'`, text);
const columns = (pairs) =>
  fc.constantFrom(...Object.entries(pairs).map(([name, key]) => attribute(name, (row) => row[key])));

const LEAVES = {
  b: [fc.constantFrom(constant('TRUE', true), constant('false', false))],
  i: [columns({ FILE_SIZE: 'size', user_id: 'uid' }), integers.map((value) => constant(String(value), value))],
  f: [columns({ FILE_HEAT: 'heat' }), fc.constantFrom(constant('.5', 0.5), constant('2.5', 2.5), constant('1e2', 100))],
  s: [
    columns({ PATH_NAME: 'path', MISC_ATTRIBUTES: 'misc', FILESET_NAME: 'fileset' }),
    fc.constant(attribute('NAME', ({ path }) => path.split('/').at(-1))),
    names.map(quoted),
  ],
  p: [words('%', '%', '_', 'a', 'B', 'é', "'", '\\%', '\\_', '\\\\', 'V').map(quoted)],
  t: [
    columns({ ACCESS_TIME: 'access', MODIFICATION_TIME: 'modify' }),
    fc.constantFrom(
      constant('CURRENT_TIMESTAMP', micros(NOW)),
      constant("TIMESTAMP('2024-02-29')", micros('2024-02-29')),
    ),
  ],
  v: [fc.bigInt(0n, 200n).map((days) => constant(`INTERVAL '${days}' DAYS`, days * 86_400_000_000n))],
};

const expression = Object.fromEntries(
  Object.keys(LEAVES).map((type) => {
    const leaf = fc.oneof(...LEAVES[type]);
    const forms = FORMS.filter(([types]) => types[0] === type);
    const nested = (depth) =>
      fc
        .constantFrom(...forms)
        .chain((form) =>
          fc.tuple(fc.constant(form), ...[...form[0].slice(2)].map((arg) => expression[arg](depth - 1))),
        );
    return [
      type,
      (depth) =>
        depth <= 0 || type === 'p'
          ? leaf
          : fc.oneof({ arbitrary: leaf, weight: type === 'b' ? 0 : 1 }, { arbitrary: nested(depth), weight: 2 }),
    ];
  }),
);

const OUTPUT = { b: 'WHERE ?', i: 'ACTION(?)', f: 'ACTION(?)', s: 'ACTION(?)', t: 'ACTION(?)', v: 'ACTION(?)' };

test('the compiled SQL of random expressions agrees with an independent interpreter', async () => {
  const typed = fc
    .constantFrom('b', 'b', 'b', 'i', 'f', 's', 't', 'v')
    .chain((type) => expression[type](3).map((tree) => ({ type, tree })));
  const seen = { forms: new Set(), nulls: 0, values: 0 };
  const noteForms = ([form, ...args]) => args.length > 0 && [seen.forms.add(form), args.map(noteForms)];
  await withDuckDb(
    async (db) => {
      const agrees = async (rows, expressions) => {
        await loadFiles(db, rows);
        for (const { type, tree } of expressions) {
          const text = render(tree);
          const [rule] = parsePolicy(`RULE LIST 'l' ${OUTPUT[type].replace('?', () => text)}`, 'test.pol').rules;
          const sql = compile(rule.where ?? rule.action, { now: NOW, attributes: ATTRIBUTES });
          const result = await db.runAndReadAll(`SELECT ${type === 't' ? `epoch_us(${sql})` : sql} FROM files`);
          const expected = rows.map((row) => evaluate(tree, row));
          const asBytes = (value) => (typeof value === 'string' ? textToBytes(value).toString('latin1') : value);
          expect(result.getColumnsJS()[0].map(asBytes), text).toEqual(expected);
          noteForms(tree);
          for (const value of expected) seen[value === null ? 'nulls' : 'values']++;
        }
      };
      await fc.assert(fc.asyncProperty(files, fc.array(typed, { minLength: 30, maxLength: 30 }), agrees), {
        seed: 5,
        numRuns: 40 * SCALE,
        endOnFailure: true,
      });
    },
    { threads: 1 },
  );
  expect(seen.forms.size).toBe(FORMS.length);
  expect(Math.min(seen.nulls, seen.values)).toBeGreaterThan(2000);
});

const maybe = (values) => fc.option(values, { nil: undefined, freq: 2 });
const marks = fc
  .array(fc.constantFrom(0, 40, 60, 70, 75, 80), { minLength: 3, maxLength: 3 })
  .map((values) => values.sort((a, b) => b - a));
const selecting = {
  from: fc.constantFrom(undefined, undefined, 'system', 'slow'),
  fileset: fc.constantFrom(undefined, undefined, undefined, 'labs'),
  where: fc.oneof(expression.b(2), fc.constant(constant('TRUE', true))),
};
const choosing = {
  ...selecting,
  weight: maybe(expression.i(1)),
  threshold: maybe(marks.map((values) => values.slice(0, 2))),
};

const rule = fc.oneof(
  fc.record({ ...choosing, verb: fc.constant('MIGRATE'), to: fc.constant('tape'), threshold: maybe(marks) }),
  fc.record({
    ...choosing,
    verb: fc.constant('MIGRATE'),
    to: fc.constantFrom('system', 'slow'),
    limit: maybe(fc.constantFrom(80, 90)),
  }),
  fc.record({ ...choosing, verb: fc.constantFrom('DELETE', 'LIST one', 'LIST two') }),
  fc.record({ ...selecting, where: expression.b(2), verb: fc.constantFrom('EXCLUDE', 'LIST one EXCLUDE') }),
);

test('random policies choose the same files, in the same order, as an independent interpreter', async () => {
  const pool = fc.integer({ min: 690, max: 900 }).map((used) => [1000, used]);
  const actions = new Set();
  await withDuckDb(
    async (db) => {
      const agrees = async (rows, rules, pools) => {
        await loadFiles(db, rows);
        const text = ARCHIVE + rules.map(renderRule).join('');
        const { deeds, chosen } = await planLoaded(db, text, { pools });
        expect(deeds, text).toEqual(choose(rules, rows, pools));
        for (const { action } of chosen) actions.add(action);
      };
      const property = fc.asyncProperty(
        files,
        fc.array(rule, { minLength: 1, maxLength: 5 }),
        fc.record({ system: pool, slow: pool }),
        agrees,
      );
      await fc.assert(property, { seed: 5, numRuns: 120 * SCALE, endOnFailure: true });
    },
    { threads: 1 },
  );
  expect([...actions].sort()).toEqual(['delete', 'list', 'migrate', 'move', 'premigrate']);
});
