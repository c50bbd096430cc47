import { expect, test } from 'vitest';
import { csvLine } from '../../../cli/results/parts/csv.js';
import { line } from '../../helpers/listing.js';
import { readCsv, withDays } from '../../helpers/results.js';

const NAMES = [
  '=1+1',
  '@SUM(A1)',
  '-2',
  '\x1b[2J\x1b]0;title\x07',
  'a\u009b31m\u202eb',
  'two\nlines, "quoted"',
  "it's; --",
];
const FILES = NAMES.flatMap((name) => [
  line(`/home/${name}/${name}.${name}`),
  line(`/home/copy/${name}/${name}.${name}`),
]);
const DAYS = { '2025-02-01': [line('/home/copy/old')], '2025-02-02': FILES };

const COMMANDS = [
  ['du'],
  ['du', '--by', 'extension'],
  ['du', "/home/it's; --"],
  ['churn'],
  ['churn', '--files'],
  ['compare', '/home/copy', `/home/${NAMES[3]}`, '--files'],
  ['compare', '--find-copies'],
  ['query', 'SELECT tld, path FROM files'],
];

test('no command lets a name reach the terminal as a control character, or CSV as a formula', async () => {
  const { run } = await withDays(DAYS);
  for (const command of COMMANDS) {
    const [table, csv] = await Promise.all([run(...command), run(...command, '--csv')]);
    for (const { exitCode, stdout, stderr } of [table, csv]) {
      expect(exitCode, stderr).toBe(0);
      expect((stdout + stderr).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
    }
    const cells = readCsv(csv.stdout).flatMap(Object.values);
    expect(cells.length, command[0]).toBeGreaterThan(0);
    expect(cells.filter((cell) => /^[=+@-]/.test(cell))).toEqual([]);
  }
});

test('names stay readable in the table and CSV, and exact in JSON', async () => {
  const { run, json } = await withDays(DAYS);
  expect((await json('du')).map((row) => row.tld).sort()).toEqual([...NAMES, 'copy'].sort());
  expect((await run('du')).stdout).toContain('\\x1b[2J\\x1b]0;title\\x07');
  expect(readCsv((await run('du', '--csv')).stdout).map((row) => row.tld)).toEqual(
    expect.arrayContaining(["'=1+1", "'-2", 'two\nlines, "quoted"', "it's; --"]),
  );
});

test('CSV keeps numbers as numbers, and null apart from empty text', () => {
  expect(csvLine([-5n, null, '', ' =1', 'a;=1', '\r=1'])).toBe('-5,,"",\' =1,"a;=1",\\r=1\n');
});
