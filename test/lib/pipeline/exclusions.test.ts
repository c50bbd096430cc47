import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { range } from '../../../lib/base/batches.js';
import { checkExclusions, exclusionsFor } from '../../../lib/pipeline/run/exclusions.js';
import { collect, withAnalysis } from '../../../lib/results/analysis.js';
import { changedFiles } from '../../../lib/results/changed-files.js';
import { calculateChurn } from '../../../lib/results/library.js';
import { scopeOf } from '../../../lib/results/scope.js';
import { siteSchema } from '../../../lib/site/schema.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData, query, scan } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';

const pathsIn = async (data) => (await query(data, 'SELECT path FROM files ORDER BY path')).map(({ path }) => path);

test('adding and dropping an exclusion is no churn, while changes elsewhere count', async () => {
  const data = await newData();
  const root = scratch();
  const sh = (script) => execFileSync('bash', ['-ec', script], { cwd: root });
  sh('mkdir -p a/cache b; touch a/cache/{1,2,3,4} a/x.tmp a/keep b/old');
  await scan(data, root, { acq: '2025-02-01' });
  sh('rm b/old');
  const second = await scan(data, root, { acq: '2025-02-02', exclude: ['cache', '*.tmp'] });
  expect(second).toMatchObject({ files: 1, isPartial: false, warnings: [], churn: { created: '0', deleted: '1' } });
  expect(second.notes).toEqual(['Paths that match these patterns were excluded: *.tmp, cache.']);
  sh('touch a/new');
  const third = await scan(data, root, { acq: '2025-02-03', exclude: ['*.tmp'] });
  expect(third).toMatchObject({ files: 6, churn: { created: '1', deleted: '0' } });
  const rows = await calculateChurn({ data, acq: '2025-02-02' });
  expect(rows.map(({ tld, deleted }) => [tld, deleted])).toEqual([
    ['a', 0n],
    ['b', 1n],
  ]);
});

test('symlinks that only one of two scans lists are no churn and no loss', async () => {
  const data = await newData();
  const root = scratch();
  const sh = (script) => execFileSync('bash', ['-ec', script], { cwd: root });
  sh('mkdir a; touch a/{old,keep}; mkfifo a/pipe; for n in {1..20}; do ln -s keep a/link$n; done');
  await scan(data, root, { acq: '2025-02-01' });
  sh('touch a/new');
  const withDirs = { acq: '2025-02-02', withDirs: true };
  expect(await scan(data, root, withDirs)).toMatchObject({ files: 24, churn: { created: '1', deleted: '0' } });
  sh('rm a/link1');
  expect((await scan(data, root, { ...withDirs, acq: '2025-02-03' })).churn).toMatchObject({ deleted: '1' });
  sh('rm a/old');
  const last = await scan(data, root, { acq: '2025-02-04' });
  expect(last).toMatchObject({ files: 2, warnings: [], churn: { created: '0', deleted: '1' } });
  const on = (acq) => scopeOf(data, requireSnapshot(data, last.device, acq), {});
  const changes = await withAnalysis({}, (db) => collect(changedFiles(db, on('2025-02-03'), on('2025-02-04'))));
  expect(changes).toMatchObject([{ change: 'deleted', path: `${root}/a/old` }]);
});

test('a listing loses its excluded paths and snapshot folders, on the fast path and the slow one', async () => {
  const data = await newData();
  const lines = range(0, 300).flatMap((at) => [
    line(`/home/ana/${at}`),
    line(`/home/.snapshots/mon/ana/${at}`),
    line(`/home/ana/.zfs/${at}`, at % 50 === 0 ? { heat: undefined } : {}),
  ]);
  const all = [...lines, line('/home/ana/.snapshot.txt'), line('/home/bo/é.tmp')];
  const plain = await ingest(data, all);
  expect(plain).toMatchObject({ files: 302, tlds: 2, notes: [expect.stringMatching(/: 600 lines/)] });
  await ingest(data, all, { exclude: ['?.tmp', '/home/ana/[0-9]*'] });
  expect(await pathsIn(data)).toEqual(['/home/ana/.snapshot.txt']);
  expect(await ingest(data, all, { withSnapshotFolders: true })).toMatchObject({ files: 902, notes: undefined });
});

test("the site's globs, the device's and the run's add up, but none binds a policy that acts", () => {
  const site = siteSchema.parse({
    scan: { exclude: ['core'], with_snapshot_folders: true },
    devices: { fs: { path: '/fs', exclude: ['*.o', 'core'] } },
  });
  expect(exclusionsFor(site, { device: 'fs', exclude: ['./tmp'] }, '/fs')).toEqual({
    under: '/fs',
    globs: ['*.o', './tmp', 'core'],
    snapshotFolders: false,
  });
  expect(exclusionsFor(site, { device: 'fs', action: 'yes' }, '/fs').globs).toEqual([]);
  expect(() => checkExclusions({ device: 'fs', action: 'yes', exclude: ['x'] })).toThrow('EXCLUDE rule');
});

test.each([
  ['', 'names nothing'],
  ['../x', 'names nothing'],
  ['a[', 'has a [ without a ]'],
])('the glob "%s" is refused', (glob, message) => {
  expect(siteSchema.safeParse({ scan: { exclude: [glob] } }).error.issues[0].message).toContain(message);
});
