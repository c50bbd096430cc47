import { readdirSync, rmSync, truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { collect, withAnalysis } from '../../../lib/results/analysis.js';
import { diskUsage } from '../../../lib/results/du.js';
import { readContents } from '../../../lib/results/report/contents.js';
import { scopeOf } from '../../../lib/results/scope.js';
import { openRollups } from '../../../lib/store/rollups/open.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData } from '../../helpers/pipeline.js';

vi.mock('../../../lib/store/rollups/open.js', { spy: true });

/** The answer from the roll-ups, having checked that it is the one from the rows. */
async function bothWays(ask) {
  openRollups.mockClear();
  const quick = await ask();
  expect(openRollups.mock.settledResults[0].value).toBeDefined();
  openRollups.mockResolvedValueOnce(undefined);
  expect(quick).toEqual(await ask());
  return quick;
}

const du = (db, scope, options) => bothWays(() => collect(diskUsage(db, scope, options)));
const contents = (db, scope) => bothWays(() => readContents(db, scope, 180).finally(() => db.run('DROP TABLE cube')));
const rollupFiles = (data) =>
  readdirSync(join(data, 'rollups'), { recursive: true })
    .filter((name) => name.endsWith('.rollup'))
    .map((name) => join(data, 'rollups', name));

const choice = (...values) => fc.constantFrom(...values);
// "%E9" and the byte 0xE9 look alike as text, and "a-" sorts between "a" and "a/".
const name = choice('a', 'a', 'a-', 'b', '%E9', '\xe9', '\xc3\xa9');
const time = choice(
  '2025-01-31 00:00:00',
  '2025-01-25 23:59:59',
  '2024-08-05 12:00:00',
  '2024-08-06 00:00:00',
  '2019-01-01 00:00:00',
  '',
);
const file = fc.record({
  root: choice('/home', '/home', '/home', '/scratch', '/else', ''),
  names: fc.array(name, { minLength: 1, maxLength: 6 }),
  inode: fc.integer({ min: 1, max: 40 }),
  size: choice(0, 4095, 4096, 2 ** 40, ''),
  kballoc: choice(0, 8),
  access: time,
  modify: time,
  uid: choice(0, 7, ''),
  pool: choice('fast', 'slow', ''),
  mode: choice('-rw-r--r--', '-rw-r--r--', 'lrwxrwxrwx', 'drwxr-xr-x', ''),
  misc: choice('FAu', 'FM', 'FMV', 'D', ''),
});

test('roll-ups give the answers of the rows, hard links included, whether a run or a question made them', async () => {
  const data = await newData();
  const samples = fc.sample(fc.tuple(fc.array(file, { minLength: 30, maxLength: 90 }), choice(1, 1, 2)), {
    seed: 5,
    numRuns: 6,
  });
  for (const [at, [files, nlink]] of samples.entries()) {
    const device = `fs${at}`;
    const prefix = at === 1 ? '/home/a/b/b/b' : '';
    const lines = files.map(({ root, names, inode, ...fields }, index) =>
      line(Buffer.from([prefix + root, ...names].join('/'), 'latin1'), {
        ...fields,
        inode: at === 2 ? 100 + index : inode,
        nlink,
      }),
    );
    // So little memory gives a tld several files, and the snapshot several parts.
    await ingest(data, lines, { device, roots: ['/home', '/scratch'], memory: at % 2 ? 2000 : undefined });
    if (at > 3) rmSync(join(data, 'rollups', device), { recursive: true });
    const manifest = requireSnapshot(data, device);
    const selections = [
      {},
      { tld: 'a' },
      { path: `${prefix}/home` },
      { path: '/home/a/a', tld: 'a' },
      { path: '/' },
      { path: '/home/%E9' },
    ];
    await withAnalysis({ threads: 1 }, async (db) => {
      for (const selection of selections) {
        const scope = scopeOf(data, manifest, selection);
        if (scope.leaves.length === 0) continue;
        for (const options of [
          { by: 'directory' },
          { by: 'directory', depth: 1 },
          { by: 'owner' },
          { by: 'age' },
          { by: 'state' },
        ])
          await du(db, scope, options);
        if (selection.path) await du(db, scope, { by: 'tld' });
        else await contents(db, scope);
      }
      for (const by of ['size', 'pool']) await du(db, scopeOf(data, manifest), { by });
    });
  }
});

test('a folder with more owners than are written at a time, and a long file, are summed whole', async () => {
  const data = await newData();
  const lines = Array.from({ length: 70_000 }, (_, at) => line(`/home/a/${at % 3}/${at}`, { uid: at, size: 1 }));
  await ingest(data, lines);
  const scope = scopeOf(data, requireSnapshot(data, 'fs'), { path: '/home/a' });
  await withAnalysis({}, async (db) => {
    const owners = await du(db, scope, { by: 'owner', threshold: 2 });
    const [top] = await du(db, scope, { by: 'directory' });
    expect([owners, top.files, top.bytes]).toEqual([[], 70_000n, 70_000n]);
    const [{ files }] = await du(db, scope, { by: 'state' });
    expect(files).toBe(70_000n);
  });
});

test('an unchanged tld ages, a cut-off part is made again, and a replaced snapshot takes its roll-ups along', async () => {
  const data = await newData();
  const lines = [line('/home/a/f', { access: '2025-01-30 00:00:00' })];
  await ingest(data, lines);
  await ingest(data, lines, { acq: '2025-03-10' });
  await ingest(data, lines, { acq: '2025-03-10' });
  expect(readdirSync(join(data, 'rollups/fs'))).toHaveLength(2);
  const ages = () =>
    withAnalysis({}, async (db) => {
      const found = [];
      for (const acq of ['2025-02-01', '2025-03-10'])
        found.push(...(await du(db, scopeOf(data, requireSnapshot(data, 'fs', acq)), { by: 'age' })));
      return found.map(({ age }) => age);
    });
  expect(await ages()).toEqual(['under 1 week', '1-3 months']);
  for (const path of rollupFiles(data)) truncateSync(path, 100);
  expect(await ages()).toEqual(['under 1 week', '1-3 months']);
});

test('parts whose index was deleted are not taken for those of a new index', async () => {
  const data = await newData();
  const lines = Array.from({ length: 60 }, (_, at) => line(`/home/t${at % 3}/${at}`, { size: 1 }));
  await ingest(data, lines, { memory: 2000 });
  expect(rollupFiles(data).length).toBeGreaterThan(2);
  rmSync(join(dirname(rollupFiles(data)[0]), 'index.json'));
  const scope = scopeOf(data, requireSnapshot(data, 'fs'));
  const [top] = await withAnalysis({}, (db) => du(db, scope, { by: 'directory' }));
  expect(top.files).toBe(60n);
});

test.each([
  ['//home/a/x', '//home/a/b/y', '//home/c/z'],
  ['/home/a/x', '//home/a/b/y', '/home/c/z'],
  ['/home//a/x', '/home//a/b/y', '/home//a/c//z'],
  ['/home/a/x/', '/home/a//b/y', '/home/c/z//'],
])('spare slashes, as in %s and %s, change no answer', async (...paths) => {
  const data = await newData();
  const lines = paths.map((path) => line(path, { inode: 5, nlink: 3, size: 10 }));
  await ingest(data, lines, { roots: ['/home'] });
  const scope = scopeOf(data, requireSnapshot(data, 'fs'));
  await withAnalysis({}, async (db) => {
    const [top] = await du(db, scope, { by: 'directory' });
    expect(top).toMatchObject({ depth: 0, files: 3n, bytes: 10n });
    await contents(db, scope);
  });
});
