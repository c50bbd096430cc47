import { existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { range } from '../../../lib/base/batches.js';
import { lock } from '../../../lib/base/posix/lock.js';
import { addDays } from '../../../lib/base/text/days.js';
import { prune } from '../../../lib/results/prune/prune.js';
import { reasonsToKeep } from '../../../lib/results/prune/rule.js';
import { listSnapshots, snapshotDays } from '../../../lib/store/snapshot/catalog.js';
import { deviceLockPath, manifestPath } from '../../../lib/store/snapshot/paths.js';
import { planRecordPath } from '../../../lib/tiering/last-plan.js';
import { line } from '../../helpers/listing.js';
import { ingest, openRun, query } from '../../helpers/pipeline.js';
import { readCsv, sh, withDays } from '../../helpers/results.js';
import { scratch } from '../../helpers/scratch.js';

const DATES = range(1, 6).map((day) => `2025-02-0${day}`);
const STILL = line('/home/still/a');
const DAYS = Object.fromEntries(DATES.map((day) => [day, [STILL, line(`/home/busy/${day}`)]]));

const apply = (data, what) => prune({ data, device: 'fs', what, apply: true });
const contents = (data) => sh("find . -printf '%p %s\\n' | sort", data);

test('a rule keeps the last snapshot of each day, week and month that has one', () => {
  const days = range(0, 70)
    .map((at) => addDays('2024-11-01', at))
    .filter((day) => day < '2024-12-23' || day > '2024-12-29');
  const kept = [...reasonsToKeep(days, { daily: 2, weekly: 3, monthly: 3 })].filter(
    ([, reasons]) => reasons.length > 0,
  );
  expect(Object.fromEntries(kept)).toEqual({
    '2024-11-30': ['monthly'],
    '2024-12-22': ['weekly'],
    '2024-12-31': ['monthly'],
    '2025-01-05': ['weekly'],
    '2025-01-08': ['daily'],
    '2025-01-09': ['newest', 'daily', 'weekly', 'monthly'],
  });
});

test('prune previews by default, and then frees what it said, keeping churn and shared leaves', async () => {
  const { data, run, json } = await withDays(DAYS);
  const [before, churn] = [contents(data), await json('churn', '--daily')];
  const parquetBytes = () =>
    Number(sh('find hive rollups -type f ! -name _metadata.json -exec du -cb {} + | tail -1 | cut -f1', data));
  const used = parquetBytes();
  const preview = readCsv((await run('prune', '--keep-daily', '2', '--csv')).stdout);
  expect(preview.map((row) => row.action)).toEqual(['remove', 'remove', 'remove', 'keep', 'keep']);
  expect(contents(data)).toBe(before);

  expect((await run('prune', '--keep-daily', '2', '--apply')).stdout).toContain('Removed 3 snapshots');
  expect(used - parquetBytes()).toBe(preview.reduce((sum, row) => sum + Number(row.bytes), 0));
  expect(readdirSync(join(data, 'hive/fs/tld=still'))).toEqual(DATES.slice(3).map((day) => `acq=${day}`));
  expect(await query(data, 'SELECT count(*) AS n FROM history')).toEqual([{ n: 4 }]);
  expect(await json('churn', '--daily')).toEqual(churn);
  expect(await json('churn', '--acq', DATES[1])).toEqual(churn.slice(0, 2));
});

test('snapshots that a run or an open plan needs are kept, but not those of a dead run', async () => {
  const { data } = await withDays(DAYS);
  const run = openRun(data, [STILL], { acq: '2025-01-20' });
  for (const [id, acq, state] of [
    ['p1', DATES[2], 'waiting'],
    ['p2', DATES[3], 'done'],
  ]) {
    mkdirSync(dirname(planRecordPath(data, id)), { recursive: true });
    writeFileSync(planRecordPath(data, id), JSON.stringify({ id, device: 'fs', acq, state, createdAt: acq }));
  }
  expect((await apply(data, { daily: 1 })).filter((item) => item.action === 'keep').map((item) => item.reason)).toEqual(
    [`in use by run ${run.id}`, 'in use by plan p1', 'newest, daily'],
  );
  sh(`find work -exec touch -d '29 days ago' {} +`, data);
  await apply(data, { daily: 1 });
  expect(snapshotDays(data, 'fs')).toEqual([DATES[2], DATES[4]]);
  expect(readdirSync(join(data, 'work'))).toEqual([]);
});

test('--acq removes one snapshot, never the newest, and no rule removes nothing', async () => {
  const { data, run, config } = await withDays(DAYS);
  for (const [args, message] of [
    [['--acq', DATES[4]], 'stays (newest)'],
    [['--acq', '2025-03-01'], 'has no snapshot of 2025-03-01'],
    [[], 'No rule says what to keep'],
    [['--keep-daily', '0'], '1 or more'],
    [[config('[retention]\ndayly = 1')], 'dayly'],
  ]) {
    const { exitCode, stderr } = await run('prune', '--apply', ...args);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
  await run('prune', '--acq', DATES[1], '--apply');
  expect(snapshotDays(data, 'fs')).toEqual(DATES.toSpliced(1, 1));
  await run(
    'prune',
    '--apply',
    config('[retention]\ndaily = 1\n[devices.fs]\npath = "/home"\nretention = { daily = 3 }'),
  );
  expect(snapshotDays(data, 'fs')).toEqual(DATES.slice(2));
});

test('a mistyped year draws a warning, displaces no real day, and can be removed', async () => {
  const { data, run } = await withDays({ ...DAYS, '2205-02-06': [STILL] });
  expect(listSnapshots(data, 'fs').at(-1).warnings).toEqual([expect.stringContaining('far in the future')]);
  await apply(data, { daily: 1 });
  expect(snapshotDays(data, 'fs')).toEqual([DATES[4], '2205-02-06']);
  await run('prune', '--acq', '2205-02-06', '--apply');
  expect(snapshotDays(data, 'fs')).toEqual([DATES[4]]);
});

test("old chunks and flat Parquet go, and listings, reports, symlinks' targets and other devices stay", async () => {
  const [{ data }, outside] = [await withDays(DAYS, { keepFlat: true }), scratch()];
  await ingest(data, [STILL], { device: 'fs_2', keepFlat: true });
  const folders = listSnapshots(data, 'fs').map(({ folder }) => join(data, folder));
  for (const folder of folders)
    sh('mkdir -p chunks raw reports; touch chunks/list-000.gz raw/all.gz reports/r.html', folder);
  // No snapshot names these two folders.
  const [replaced, foreign] = ['fs', 'fs_3'].map((device) =>
    join(data, `list-policy_${device}_p_slurm-7_2025-01-01T04:00:00`),
  );
  for (const folder of [replaced, foreign]) mkdirSync(join(folder, 'raw'), { recursive: true });
  writeFileSync(join(outside, 'precious'), '');
  symlinkSync(outside, join(folders[0], 'chunks/link'));
  const left = () => folders.map((folder) => (existsSync(folder) ? readdirSync(folder).join(' ') : ''));
  const [all, some] = ['chunks parquet raw reports', 'raw reports'];

  await apply(data, { daily: 4 });
  expect(left()).toEqual([some, all, all, all, all]);
  await apply(data, { chunk_days: 2 });
  expect(left()).toEqual([some, some, some, all, all]);
  expect(snapshotDays(data, 'fs')).toEqual(DATES.slice(1));
  await apply(data, { chunk_days: 0, listing_days: 3, report_days: 4 });
  expect(left()).toEqual(['', 'reports', some, some, some]);
  expect([existsSync(replaced), existsSync(foreign)]).toEqual([false, true]);
  expect(readdirSync(outside)).toEqual(['precious']);
  expect(statSync(join(data, listSnapshots(data, 'fs_2')[0].folder, 'parquet')).isDirectory()).toBe(true);
});

test("prune waits for the device's lock, and finishes a removal that was killed", async () => {
  const { data } = await withDays(DAYS);
  writeFileSync(join(data, 'snapshots/fs', `${DATES[0]}.changing`), '');
  rmSync(manifestPath(data, { device: 'fs', acq: DATES[0] }));
  const held = await lock(deviceLockPath(data, 'fs'));
  const pruning = apply(data, { daily: 3 });
  await sleep(200);
  expect(readdirSync(join(data, 'hive/fs/tld=busy'))).toHaveLength(5);
  held.release();
  await pruning;
  expect(readdirSync(join(data, 'hive/fs/tld=busy'))).toEqual(DATES.slice(2).map((day) => `acq=${day}`));
});
