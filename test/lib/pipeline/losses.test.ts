import { expect, test } from 'vitest';
import { range } from '../../../lib/base/batches.js';
import { requireMount } from '../../../lib/pipeline/gpfs/last-mount.js';
import { prune } from '../../../lib/results/prune/prune.js';
import { reasonsToKeep } from '../../../lib/results/prune/rule.js';
import { requireSnapshot, snapshotDays } from '../../../lib/store/snapshot/catalog.js';
import { addGap, emptyScanReport } from '../../../lib/store/snapshot/scan-report.js';
import { line } from '../../helpers/listing.js';
import { finishRun, ingest, newData, openRun } from '../../helpers/pipeline.js';

const filesIn = (tld, count, first = 1) =>
  range(0, count).map((at) => line(`/home/${tld}/${at}`, { inode: first + at }));
const ANA = filesIn('ana', 6);
const BO = filesIn('bo', 4, 100);

/** A day on which the scan could not read /home/ana. */
function halfBlind(data, options) {
  const report = emptyScanReport();
  addGap(report, '/home/ana', 'EACCES');
  return finishRun({ ...openRun(data, BO, options), scan: { report } });
}

test('what a scan could not read is neither deleted on that day nor created on the next', async () => {
  const data = await newData();
  await ingest(data, [...ANA, ...BO]);
  const blind = await halfBlind(data, { acq: '2025-02-02' });
  expect(blind).toMatchObject({ isPartial: true, churn: { deleted: '0' } });
  expect(blind.alerts).toEqual([expect.stringMatching(/is incomplete.*\/home\/ana \(EACCES\)/)]);
  const next = await ingest(data, [...ANA, ...BO, line('/home/anatol/f')], { acq: '2025-02-03' });
  expect(next).toMatchObject({ alerts: undefined, churn: { created: '1' } });
});

test('a run that finds no file says what it could not read or was told to exclude', async () => {
  const data = await newData();
  await expect(halfBlind(data, { exclude: ['bo'] })).rejects.toThrow(
    /would be empty.* 1 unreadable entry: \/home\/ana \(EACCES\).* excluded: bo\. .*--allow-empty/,
  );
});

test("an incomplete snapshot replaces that day's whole one only when told to", async () => {
  const data = await newData();
  await ingest(data, [...ANA, ...BO]);
  await expect(halfBlind(data)).rejects.toThrow(/is whole, and stays.*\/home\/ana.*--replace-whole/);
  await expect(ingest(data, [...BO, 'nonsense'], { maxBadLines: 1 })).rejects.toThrow('1 bad line');
  expect(requireSnapshot(data, 'fs').rows).toBe(10);
  expect(await halfBlind(data, { replaceWhole: true })).toMatchObject({ files: 4, isPartial: true });
  expect(await halfBlind(data)).toMatchObject({ files: 4, isPartial: true });
});

test('losing more than half of the files is published with an alert, and half or a move is not', async () => {
  const data = await newData();
  await ingest(data, [...ANA, ...BO]);
  const alertsOf = async (lines) => (await ingest(data, lines, { acq: '2025-02-02' })).alerts;
  expect(await alertsOf([...filesIn('renamed', 6), ...BO])).toBeUndefined();
  expect(await alertsOf([...filesIn('renamed', 1), ...BO])).toBeUndefined();
  expect(await alertsOf([...filesIn('new', 6, 200), ...BO])).toBeUndefined();
  expect(await alertsOf(BO)).toEqual([expect.stringContaining('6 of the 10 of 2025-02-01 are gone')]);
  expect(requireSnapshot(data, 'fs').shrunk).toEqual({ gone: 6, of: 10, since: '2025-02-01' });
});

test('incomplete snapshots push no whole one out of retention, and stand only for a period that has none', () => {
  const days = ['2025-01-29', '2025-01-30', '2025-01-31', '2025-02-01', '2025-02-02', '2025-02-03'];
  const kept = (rule) =>
    [...reasonsToKeep(days, rule, new Set(days.slice(2)))].flatMap(([day, reasons]) => (reasons.length > 0 ? day : []));
  expect(kept({ monthly: 2 })).toEqual(['2025-01-30', '2025-02-03']);
  expect(kept({ monthly: 1 })).toEqual(['2025-01-30', '2025-02-03']);
  expect(kept({ daily: 2 })).toEqual(['2025-01-29', '2025-01-30', '2025-02-02', '2025-02-03']);
});

test('prune keeps the whole snapshot of a month whose last one is incomplete', async () => {
  const data = await newData();
  await ingest(data, [...ANA, ...BO], { acq: '2025-01-30' });
  await halfBlind(data, { acq: '2025-01-31' });
  await ingest(data, [...ANA, ...BO], { acq: '2025-02-01' });
  await prune({ data, device: 'fs', what: { monthly: 2 }, apply: true });
  expect(snapshotDays(data, 'fs')).toEqual(['2025-01-30', '2025-02-01']);
});

test.each([
  ['/gpfs', '/', true],
  ['/gpfs/project', '/gpfs', true],
  ['/gpfs', '/gpfs', false],
  ['/gpfs', '/gpfs/project', false],
])('with the last scan on %s and this one on %s, refusal is %s', (before, now, isRefused) => {
  const job = { path: '/gpfs/project', lastMount: { point: before, source: 'fs1', type: 'gpfs' } };
  const check = expect(() => requireMount(job, { point: now }));
  if (isRefused) check.toThrow('--allow-unmounted');
  else check.not.toThrow();
});
