import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sumCounts } from '../../../lib/pipeline/churn/counts.js';
import { readChurn } from '../../../lib/pipeline/churn/database.js';
import { collect, withAnalysis } from '../../../lib/results/analysis.js';
import { changedFiles } from '../../../lib/results/changed-files.js';
import { scopeOf } from '../../../lib/results/scope.js';
import { listSnapshots } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { ingest } from '../../helpers/pipeline.js';
import { noon, readCsv, withDays } from '../../helpers/results.js';

const file = (name, inode, fields) => line(`/home/${name}`, { inode, ...fields });
const STILL = [file('ana/still', 1), file('bo/still', 2)];
const EDITED = file('ana/edit', 3, { size: 150, modify: noon('2025-02-02'), uid: 0 });

// No scan ran on 3 February.
const DAYS = {
  '2025-02-01': [...STILL, file('ana/edit', 3), file('ana/old', 4), file('cy/gone', 5)],
  '2025-02-02': [...STILL, EDITED, file('bo/new', 4), file('ana/brief', 6)],
  '2025-02-04': [...STILL, EDITED, file('bo/new', 4)],
};

const brief = (rows) => rows.map((row) => [row.tld, row.created, row.deleted, row.modified, row.files, row.share]);

test('churn gives the newest day, any two days, or each day of a range, with shares', async () => {
  const { json, run } = await withDays(DAYS);
  expect(brief(await json('churn'))).toEqual([
    ['ana', 0, 1, 0, 2, 1 / 3],
    ['bo', 0, 0, 0, 2, 0],
  ]);
  expect(brief(await json('churn', '--from', '2025-02-01', '--to', '2025-02-04'))).toEqual([
    ['ana', 0, 1, 1, 2, 2 / 3],
    ['bo', 1, 0, 0, 2, 0.5],
    ['cy', 0, 1, 0, 0, 1],
  ]);
  const daily = readCsv((await run('churn', '--daily', '--tld', 'ana', '--to', '2025-03-01', '--csv')).stdout);
  expect(daily.map((row) => [row.prior_log_dt, row.log_dt, row.total, row.share])).toEqual([
    ['2025-02-01', '2025-02-02', '3', '0.75'],
    ['2025-02-02', '2025-02-04', '1', String(1 / 3)],
  ]);
  expect((await run('churn', '--acq', '2025-02-02')).stdout).toMatch(/2 +2 +1 +5 +71\.4% .* \(total\)$/);
  expect(await json('churn', '--acq', '2025-02-01')).toEqual([]);
});

test('a table has the busiest tlds first, and --top keeps the total of all', async () => {
  const { json, run } = await withDays({
    '2025-02-01': STILL,
    '2025-02-02': [...STILL, file('bo/a', 3), file('bo/b', 4), file('cy/c', 5, { size: 999 })],
  });
  expect((await run('churn', '--top', '2')).stdout).toMatch(/ bo\n.* cy\n +3 .* \(total of all 3\)$/);
  expect(await json('churn', '--top', '1', '--sort', 'bytes')).toMatchObject([{ tld: 'cy' }]);
  expect(await json('churn', '--top', '1', '--files')).toMatchObject([{ path: '/home/cy/c' }]);
});

test('--files says what happened to each path, and names owners', async () => {
  const { json } = await withDays(DAYS);
  expect(await json('churn', '--files', '--acq', '2025-02-02')).toMatchObject([
    { change: 'created', path: '/home/ana/brief', moved_from: null },
    { change: 'modified', path: '/home/ana/edit', prior_size: 100, size: 150, owner: 'root' },
    { change: 'deleted', path: '/home/ana/old', size: null },
    { change: 'created', path: '/home/bo/new', moved_from: '/home/ana/old' },
    { change: 'deleted', path: '/home/cy/gone', tld: 'cy' },
  ]);
  const only = await json('churn', '--only', 'deleted', '--tld', 'ana', '--from', '2025-02-01');
  expect(only.map((row) => row.path)).toEqual(['/home/ana/old']);
});

test('--files passes over what only one of the two days excluded, as the counts do', async () => {
  const { data, json } = await withDays({ '2025-02-01': [...STILL, file('ana/tmp/x', 3), file('ana/old', 4)] });
  await ingest(data, [...STILL, file('ana/tmp/x', 3)], { acq: '2025-02-02', exclude: ['tmp'] });
  expect(await json('churn', '--files')).toMatchObject([{ change: 'deleted', path: '/home/ana/old' }]);
  expect(sumCounts(readChurn(data)).deleted).toBe(1n);
});

test('the listed paths add up to the stored counts', async () => {
  const entry = fc.record({
    path: fc.constantFrom(
      ...['/home/a/', '/home/b/', '/x/'].flatMap((top) => ['1', '2', '\xff', '%FF'].map((name) => top + name)),
    ),
    inode: fc.integer({ min: 1, max: 8 }),
    size: fc.constantFrom(1, 2),
    modify: fc.constantFrom(noon('2025-01-01'), noon('2025-01-01'), noon('2025-01-02')),
    access: fc.constantFrom(noon('2025-01-03'), noon('2025-01-04')),
    mode: fc.constantFrom('-rw-------', '-rw-------', '-rw-------', 'drwx------'),
  });
  const day = fc.uniqueArray(entry, { selector: ({ path }) => path, minLength: 8, maxLength: 12 });
  const property = fc.asyncProperty(day, day, async (...both) => {
    const [first, second] = both.map((each) =>
      each.map(({ path, ...fields }) => line(Buffer.from(path, 'latin1'), fields)),
    );
    const { data } = await withDays({ '2025-02-01': first, '2025-02-02': second });
    const scopes = listSnapshots(data, 'fs').map((manifest) => scopeOf(data, manifest));
    const rows = await withAnalysis({}, (db) => collect(changedFiles(db, ...scopes)));
    const stored = sumCounts(readChurn(data));
    for (const change of ['created', 'deleted', 'modified', 'accessed', 'metadata_changed'])
      expect(rows.filter((row) => row.change === change).length, change).toBe(Number(stored[change]));
    expect(rows.filter((row) => row.moved_from).length).toBe(Number(stored.moved));
  });
  await fc.assert(property, { seed: 8, numRuns: 10 });
});

test("a snapshot's warnings show in every form of churn, also after it is pruned", async () => {
  const { data, run } = await withDays(DAYS);
  await ingest(data, [...STILL, 'not a line'], { acq: '2025-02-02', maxBadLines: 1, replaceWhole: true });
  const warning = 'warning: 2025-02-02: 1 bad line set aside';
  for (const flags of [['--files'], ['--daily', '--csv']])
    expect((await run('churn', ...flags)).stderr).toContain(warning);
  expect((await run('prune', '--keep-daily', '1', '--apply')).exitCode).toBe(0);
  expect((await run('churn', '--json')).stderr).toContain(warning);
});

test('wrong dates and names are errors that name them', async () => {
  const { run } = await withDays(DAYS);
  for (const [args, message] of [
    [['--from', '2025-02-03'], 'has no snapshot of 2025-02-03'],
    [['--from', '2025-02-04', '--to', '2025-02-01'], 'is not before 2025-02-01'],
    [['--tld', 'dee'], 'has no tld "dee"'],
    [['--only', 'renamed'], '"renamed" is not one of'],
  ]) {
    const { exitCode, stderr } = await run('churn', ...args);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
});
