import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readJson } from '../../../lib/base/files.js';
import { usageByTld } from '../../../lib/results/du.js';
import { describeSnapshot } from '../../../lib/results/library.js';
import { prune } from '../../../lib/results/prune/prune.js';
import { headlines } from '../../../lib/results/report/headline.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { ingest, query } from '../../helpers/pipeline.js';
import { withDays } from '../../helpers/results.js';
import { amend, reportOn } from './report/sites.js';

const MB = 1_024_000;
const file = (path, inode, mb, fields = {}) =>
  line(`/home/${path}`, { inode, size: mb * MB, kballoc: mb * 1000, ...fields });

/** Each day brings one more directory, one more link to the same 10 MB, and 1 MB of data. */
function day(count) {
  const lines = [file('data/original', 1, 10)];
  for (let at = 1; at <= count; at++) {
    lines.push(file(`backup/${at}`, 100 + at, 1, { mode: 'drwx------' }), file(`backup/${at}/link`, 1, 10));
    lines.push(file(`data/new${at}`, 200 + at, 1));
  }
  return lines;
}

const DAYS = { '2025-02-01': day(1), '2025-02-02': day(2), '2025-02-03': day(3), '2025-02-04': day(4) };
const LIMITS = { capacity: 24 * MB, default_quota: 12 * MB };

/** Takes out what the first release did not record. */
function asFirstRelease(data, folder) {
  const withoutUsage = (key, value) => (key === 'usage' ? undefined : value);
  for (const name of readdirSync(join(data, folder, 'fs'))) {
    const path = join(data, folder, 'fs', name);
    if (name.endsWith('.usage.json')) rmSync(path);
    else if (name.endsWith('.json')) writeFileSync(path, JSON.stringify(readJson(path), withoutUsage));
  }
}

const pruneTo = (data, daily) => prune({ data, device: 'fs', what: { daily }, apply: true });

const EXPECTED = {
  totals: { files: 9, bytes: 14 * MB, allocated: 14 * MB },
  growth: { since: '2025-02-01', bytes: 3 * MB },
  forecast: { used: 14 * MB, rate: MB, date: '2025-02-14' },
  trend: [11, 12, 13, 14].map((mb) => ({ bytes: mb * MB })),
  growers: [{ name: 'data', growth: 3 * MB }],
  firstQuota: { tld: 'data', used: 4 * MB, rate: MB, date: '2025-02-12' },
};

test.each([
  ['this release', () => {}],
  ['the first release', (data) => asFirstRelease(data, 'snapshots')],
])('every reader gives one size for the snapshots of %s, also after pruning', async (_, age) => {
  const { data, json } = await withDays(DAYS);
  age(data);
  const byTld = await usageByTld(data, requireSnapshot(data, 'fs'));
  expect(byTld.map(({ tld, files, bytes }) => [tld, Number(files), Number(bytes) / MB])).toEqual([
    ['backup', 4, 10],
    ['data', 5, 4],
  ]);
  expect((await json('snapshots')).at(-1)).toMatchObject({ bytes: 58 * MB, usage: { bytes: 14 * MB, extraNames: 4 } });
  expect(await usageByTld(data, requireSnapshot(data, 'fs'))).toEqual(byTld);
  expect((await describeSnapshot({ data })).usage.bytes).toBe(BigInt(14 * MB));
  expect(await query(data, 'SELECT max(bytes) AS most FROM snapshots')).toEqual([{ most: 14 * MB }]);
  expect(await reportOn(data, LIMITS)).toMatchObject(EXPECTED);

  await pruneTo(data, 1);
  expect(await reportOn(data, LIMITS)).toMatchObject(EXPECTED);
  expect(await reportOn(data, LIMITS, 'data')).toMatchObject({
    totals: { bytes: 14 * MB },
    growth: { bytes: 3 * MB },
    forecast: EXPECTED.firstQuota,
    notes: [expect.stringContaining('9.8 MiB of this tld are hard links')],
  });
});

test('a run reports the size without further links and directories, and keeps the sum of rows', async () => {
  const { data } = await withDays();
  expect(await ingest(data, [...day(2), file('empty/dir', 9, 0, { mode: 'drwx------' })])).toMatchObject({
    bytes: String(34 * MB),
    usage: { bytes: String(12 * MB), tlds: 2 },
  });
});

test('days that the first release pruned are no measure of growth where links are many', async () => {
  const { data } = await withDays(DAYS);
  await pruneTo(data, 2);
  asFirstRelease(data, 'history');
  const report = await reportOn(data, LIMITS);
  expect(report.trend.map(({ basis }) => basis)).toEqual(['rows', 'rows', undefined, undefined]);
  expect(report).toMatchObject({
    growth: { since: '2025-02-03', bytes: MB },
    forecast: { outcome: 'too little history' },
  });
});

test('where links are few, such days are estimated', async () => {
  const days = Object.entries(DAYS).map(([acq], at) => [
    acq,
    [file('a/big', 1, 1000 + at), file('a/x', 2, 1), file('a/y', 2, 1)],
  ]);
  const { data } = await withDays(Object.fromEntries(days));
  await pruneTo(data, 1);
  asFirstRelease(data, 'history');
  expect(await reportOn(data)).toMatchObject({
    growth: { since: '2025-02-01', bytes: 3 * MB, caveat: 'Estimated from a pruned day' },
    forecast: { rate: MB },
  });
});

test('neither an incomplete scan nor a new exclusion passes for growth or shrinking', async () => {
  const sizes = [2, 101, 102, 103, 54, 55];
  const { data } = await withDays(
    Object.fromEntries(sizes.map((mb, at) => [`2025-02-0${at + 1}`, [file('a/f', 1, mb)]])),
  );
  amend(data, '2025-02-01', { badLines: 1 });
  const exclusions = { under: '/home', globs: ['tmp'], snapshotFolders: true };
  for (const acq of ['2025-02-05', '2025-02-06']) amend(data, acq, { exclusions });
  const on = (acq) => reportOn(data, {}, undefined, acq);
  expect(await on('2025-02-04')).toMatchObject({
    growth: { since: '2025-02-02', bytes: 2 * MB },
    forecast: { rate: MB },
  });
  expect((await on('2025-02-05')).growth.caveat).toBe('The two scans left out different paths');
  expect(await on('2025-02-06')).toMatchObject({ growth: { since: '2025-02-05', bytes: MB }, forecast: { rate: MB } });
});

test('one day with an exclusion does not cut the history in two', async () => {
  const { data } = await withDays(
    Object.fromEntries([101, 102, 53, 104].map((mb, at) => [`2025-02-0${at + 1}`, [file('a/f', 1, mb)]])),
  );
  amend(data, '2025-02-03', { exclusions: { under: '/home', globs: ['tmp'], snapshotFolders: true } });
  const { growth, forecast } = await reportOn(data, {}, undefined, '2025-02-04');
  expect([growth.since, growth.bytes, growth.caveat, forecast.rate]).toEqual(['2025-02-01', 3 * MB, undefined, MB]);
  const [, , fills] = headlines(await reportOn(data, {}, undefined, '2025-02-03'));
  expect(fills.details).toContain('It takes 3 snapshots within 90 days that leave out the same paths');
});
