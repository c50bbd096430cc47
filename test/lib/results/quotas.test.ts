import { utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { collect } from '../../../lib/results/analysis.js';
import { prune } from '../../../lib/results/prune/prune.js';
import { runQuery } from '../../../lib/results/query.js';
import { gatherReport } from '../../../lib/results/report/gather.js';
import { renderPage } from '../../../lib/results/report/page.js';
import { quotaLines } from '../../../lib/results/report/quotas.js';
import { readingPath } from '../../../lib/store/quotas/reading.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { filesetRow, filesetText, quotaRow, quotaSite, quotaText } from '../../helpers/quotas.js';

const FILESETS = filesetText([
  filesetRow(1, 'p1', '/data/project/genomics', { max: 10_000 }),
  filesetRow(2, 'p2', '/data/project/imaging', { max: 100 }),
  filesetRow(3, 'raw', '/data/project/imaging/raw', { space: 2 }),
  filesetRow(4, 'elsewhere', '/data/user/genomics'),
]);

/** On the `n`th day. */
const output = (n) =>
  quotaText([
    quotaRow('FILESET', 1, 'p1', { kib: [100 * n, 1000, 2000], inodes: [50 * n, 0, 400] }),
    quotaRow('FILESET', 2, 'p2', { kib: [600, 500, 800, '3 days'], inodes: [60] }),
    quotaRow('FILESET', 3, 'raw', { kib: [10, 0, 10], inodes: [35] }),
    quotaRow('FILESET', 4, 'elsewhere', { kib: [99, 10] }),
    quotaRow('USR', 1500, '<b>ana', { kib: [30, 20], within: [1, 'p1'] }),
    quotaRow('GRP', 20, 'lab', { kib: [5, 20] }),
  ]) + FILESETS;

const FILES = [
  line('/data/project/genomics/migrated', { size: 2 ** 40, kballoc: 0, misc: 'FMV' }),
  line('/data/project/imaging/a', { kballoc: 8 }),
  line('/data/project/plain/a', { kballoc: 4 }),
];

const reportOf = ({ context, data }, tld) =>
  gatherReport(context, { manifest: requireSnapshot(data, 'fs'), tld }, inlineExecutor());
const said = (quotas) => quotaLines(quotas).map(({ name, amount, outlook }) => `${name}: ${amount}, ${outlook}`);
const rowsOf = ({ data, context }, sql) =>
  runQuery(data, sql, ({ batches }) => collect(batches), { site: context.site });

test("reports forecast from GPFS's usage, also of pruned days, and the site file overrides", async () => {
  const site = await quotaSite();
  for (const n of [1, 2, 3]) await site.day(`2025-02-0${n}`, output(n), FILES);
  await prune({ data: site.data, device: 'fs', what: { daily: 1 }, apply: true });

  const report = await reportOf(site);
  expect(said(report.quotas)).toEqual([
    'imaging (fileset p2): 600.0 KiB of 500.0 KiB (120%), 100.0 KiB over, hard limit 800.0 KiB, 3 days of grace left',
    'genomics (fileset p1): 300.0 KiB of 1000.0 KiB (30%), full on 10 Feb 2025 at +100.0 KiB a day',
  ]);
  expect(said(report.otherQuotas)).toEqual([
    'user <b>ana in p1: 30.0 KiB of 20.0 KiB (150%), 10.0 KiB over',
    'fileset raw in imaging: 10.0 KiB of 10.0 KiB (100%), 0 B over',
    'genomics (fileset p1), inodes: 150 of 400 (37.5%), full on 8 Feb 2025 at +50 a day',
    'imaging (fileset p2), inode space: 95 of 100 (95%), not growing',
  ]);
  expect(report.otherQuotas).toMatchObject({ count: 5, over: 2, soon: 1 });
  expect(renderPage(report)).not.toContain('<b>ana');
  expect(await rowsOf(site, "SELECT used_bytes // 1024 FROM quota_history WHERE name = 'p1' ORDER BY acq")).toEqual([
    [100n],
    [200n],
    [300n],
  ]);

  const own = await reportOf(site, 'genomics');
  expect(own.forecast).toEqual(report.quotas.first[1]);
  expect(JSON.stringify(own)).not.toMatch(/imaging|raw in|group lab/);

  Object.assign(site.context.site.devices.fs, { quotas: { imaging: 16_384 }, default_quota: 4096 });
  const { tlds } = await reportOf(site);
  const limits = [
    ['genomics', 307_200, 1_024_000],
    ['imaging', 8192, 16_384],
    ['plain', 4096, 4096],
  ];
  expect(tlds.map(({ name, forecast }) => [name, forecast.used, forecast.limit]).sort()).toEqual(limits);
  const sql =
    "SELECT tld, used_bytes::INT, quota_bytes::INT FROM quotas WHERE quota_bytes > 0 AND (kind = 'tld' OR kind = 'fileset' AND place = 'tld') ORDER BY tld";
  expect(await rowsOf(site, sql)).toEqual(limits);

  // A day without a reading must not put genomics under the default.
  await site.day('2025-02-04', 'no such output', FILES);
  const failed = await reportOf(site);
  expect(failed.tlds.find(({ name }) => name === 'genomics').forecast).toBeUndefined();
  expect(failed.warnings[0]).toMatchObject({ isCurrent: true, text: expect.stringContaining('could not be read') });
});

test("a first reading borrows the rate of the tld's scans, and a damaged one costs no report", async () => {
  const site = await quotaSite();
  const files = (n) => [line('/data/project/genomics/a', { kballoc: 50 * n })];
  for (const n of [1, 2, 3]) await site.day(`2025-02-0${n}`, n === 3 ? output(n) : undefined, files(n));
  expect((await reportOf(site, 'genomics')).forecast).toMatchObject({
    used: 307_200,
    rate: 51_200,
    date: '2025-02-17',
  });

  writeFileSync(readingPath(site.data, { device: 'fs', acq: '2025-02-03' }), 'x');
  expect((await reportOf(site)).warnings[0].text).toContain('is damaged');
});

test("the site's saved output counts on its own day, though an old listing was ingested with it", async () => {
  const site = await quotaSite();
  const saved = (n) => {
    const path = site.save(output(n));
    utimesSync(path, 0, new Date(`2025-02-0${n}T03:00:00Z`));
    site.context.site.devices.fs.quota_file = path;
  };
  saved(1);
  await site.day('2024-12-01', undefined, FILES);
  for (const n of [1, 2, 3]) {
    saved(n);
    await site.day(`2025-02-0${n}`, undefined, FILES);
  }
  expect((await reportOf(site, 'genomics')).forecast).toMatchObject({ rate: 102_400, date: '2025-02-10' });
});
