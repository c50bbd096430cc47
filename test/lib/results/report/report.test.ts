import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { saveScrubStatus } from '../../../../lib/mover/scrub/status.js';
import { renderPage } from '../../../../lib/results/report/page.js';
import { requireSnapshot } from '../../../../lib/store/snapshot/catalog.js';
import { manifestPath } from '../../../../lib/store/snapshot/paths.js';
import { line } from '../../../helpers/listing.js';
import { scan } from '../../../helpers/pipeline.js';
import { embedded, sh, withDays } from '../../../helpers/results.js';
import { scratch } from '../../../helpers/scratch.js';
import { GIB, reportOn, smallSite } from './sites.js';

test("a report holds the device's size, growth, forecasts, cold data, churn and plan", async () => {
  const { json, limits } = await smallSite();
  const { path } = await json('report', limits);
  expect(path).toMatch(/\/list-policy_fs_.*\/reports\/fs_2025-02-03\.html$/);
  const report = embedded(path);
  expect(report).toMatchObject({
    totals: { files: 7, bytes: 20 * GIB, allocated: 15 * GIB, cold: 13 * GIB },
    growth: { since: '2025-02-01', bytes: 4 * GIB },
    forecast: { outcome: 'fills', rate: 2 * GIB, date: '2025-03-25' },
    firstQuota: { tld: 'alpha', date: '2025-02-06' },
    churn: [{ day: '2025-02-02', created: 1, created_bytes: 2 * GIB, isPartial: false }, { isPartial: true }],
    activity: [{ name: 'alpha', totals: [1, 1] }],
    growers: [{ name: 'alpha', growth: 4 * GIB }],
    owners: [{ name: 'uid 3100' }, { name: 'uid 7777', bytes: 6 * GIB }, { name: 'root' }],
    states: [{ name: 'resident' }, { name: 'migrated', bytes: 5 * GIB }],
    plan: { id: 'p1', state: 'waiting', files: 13 },
    warnings: [{ day: '2025-02-03', text: expect.stringContaining('1 bad line'), isCurrent: true }],
  });
  expect(report.tree.slice(0, 3)).toEqual([
    [-1, '/home', 7, 20 * GIB, 13 * GIB],
    [0, 'alpha', 4, 14 * GIB, 8 * GIB],
    [1, 'raw', 2, 10 * GIB, 8 * GIB],
  ]);
  expect(report.ageBySize.reduce((sum, cell) => sum + cell[3], 0)).toBe(20 * GIB);
});

test('pruning leaves the history as it was, and a report on an earlier day knows nothing later', async () => {
  const { json, run, config } = await smallSite();
  const earlier = embedded((await json('report', '--acq', '2025-02-01', config('[report]\ncold_days = 1800'))).path);
  expect(earlier).toMatchObject({
    forecast: { outcome: 'too little history' },
    churn: [],
    warnings: [],
    totals: { cold: 8 * GIB },
  });
  expect(earlier.plan).toBeUndefined();
  const before = embedded((await json('report')).path);
  expect((await run('prune', '--keep-daily', '1', '--apply')).stdout).toContain('Removed 1 snapshot');
  expect(embedded((await json('report')).path)).toEqual({ ...before, madeAt: expect.any(String) });
});

test("a tld's report holds nothing of any other", async () => {
  const { data, json, limits } = await smallSite();
  const manifest = requireSnapshot(data, 'fs');
  writeFileSync(
    manifestPath(data, manifest),
    JSON.stringify({ ...manifest, warnings: ['Cannot read /home/omega/locked'] }),
  );
  const { path } = await json('report', '--tld', 'alpha', '--out', join(scratch(), 'alpha.html'), limits);
  const report = embedded(path);
  expect(readFileSync(path, 'utf8')).not.toMatch(/omega|zeta/);
  const othersNumbers = [7777, 777 * GIB, 115 * GIB, 5 * GIB, 13 * GIB, 15 * GIB, 21 * GIB];
  expect(
    JSON.stringify(report)
      .match(/\d+/g)
      .map(Number)
      .filter((each) => othersNumbers.includes(each)),
  ).toEqual([]);
  expect(report).toMatchObject({
    totals: { files: 4, bytes: 14 * GIB },
    forecast: { tld: 'alpha', date: '2025-02-06' },
    growers: [{ name: 'out', growth: 4 * GIB }],
    plan: { files: 8 },
    warnings: [{ text: expect.stringContaining('The scan missed some files') }],
  });
});

test("the top names every tld over quota beside the device's fullness, and shows one rate for each date", async () => {
  const labs = (extra) =>
    Array.from({ length: 9 }, (_, at) =>
      line(`/home/lab${at}/f`, { size: 7 * GIB, kballoc: (10 + at + extra) * 2 ** 20 }),
    );
  const { run, config, data } = await withDays({
    '2025-02-01': labs(-9),
    '2025-02-08': labs(-2),
    '2025-02-10': labs(0),
  });
  const { stdout } = await run(
    'report',
    config('[devices.fs]\npath = "/home"\ncapacity = "180G"\ndefault_quota = "11G"'),
  );
  expect(stdout).toContain(
    'Device fills: 16 Feb 2025 (70% full: 126.0 GiB of 180.0 GiB used; In 6 days, at +9.0 GiB a day on disk)',
  );
  expect(stdout).toMatch(
    /8 of 9 tlds are over quota, and 1 more will be within 30 days\n( {2}lab[1-8]: .* over\n){8} {2}lab0: .* 11 Feb 2025 at \+1\.0 GiB a day/,
  );
  expect(stdout.match(/a day/g)).toHaveLength(2);
  const newest = join(data, 'reports/fs.html');
  expect(stdout).toContain(`Report: ${newest}`);
  await run('report', '--acq', '2025-02-08');
  expect(embedded(newest).acq).toBe('2025-02-10');
});

test('faults that scrubs found stand at the top, each in the report of its own tld only', async () => {
  const { data } = await withDays({ '2025-02-01': [line('/home/ana/a'), line('/home/bo/b')] });
  expect((await reportOn(data)).scrub).toBeUndefined();
  const scrub = { roots: ['/home'], content: true, finishedAt: '2025-02-01T03:00:00Z', files: 2, faulty: 1, lost: 1 };
  await saveScrubStatus(data, scrub, [{ path: '/home/bo/b', problem: 'missing', reason: 'gone', lost: true }], true);
  expect(renderPage(await reportOn(data))).toContain(
    'faults in the stored copies of 1 file. No good copy is left of 1.',
  );
  expect((await reportOn(data, {}, 'bo')).scrub).toMatchObject({ faulty: 1, examples: ['/home/bo/b: missing'] });
  expect((await reportOn(data, {}, 'ana')).scrub).toMatchObject({ faulty: 0, examples: [] });
});

test('a scanned device without a stated capacity fills when its file system does', async () => {
  const [{ data, json }, root] = [await withDays(), scratch()];
  sh('mkdir p; echo x > p/f', root);
  await scan(data, root);
  const free = Number(sh(`df -B1 --output=avail ${root} | tail -1`));
  expect((await json('report')).forecast.limit / free).toBeCloseTo(1, 0);
});

test('a wrong tld or folder is an error, and a report can go to standard output', async () => {
  const { run } = await withDays({ '2025-02-01': [line('/home/ana/a')] });
  expect((await run('report', '--tld', 'bo')).stderr).toContain('has no files in the tld "bo"');
  expect((await run('report', '--out', join(scratch(), 'none/r.html'))).stderr).toContain('none does not exist');
  expect((await run('report', '--out', '-')).stdout).toMatch(/^<!doctype html>.*Too little history.*<\/html>$/s);
});
