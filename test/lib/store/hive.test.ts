import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../bench/listing.js';
import { workPath } from '../../../lib/pipeline/run/run.js';
import { prepareDataDir } from '../../../lib/site/data-dir.js';
import { leafFilePaths, listSnapshots, readLeaves, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { leafFolder } from '../../../lib/store/snapshot/paths.js';
import { line } from '../../helpers/listing.js';
import { convertRun, finishRun, ingest, newData, openRun, query } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';
import { AWKWARD_TLDS } from './awkward-tlds.js';

const LONG_TLDS = [`${'é'.repeat(120)}1`, `${'é'.repeat(120)}2`];
const filesOf = (data, acq) => {
  const manifest = requireSnapshot(data, 'fs', acq);
  return readLeaves(data, manifest).flatMap((leaf) => leafFilePaths(data, manifest, leaf));
};
const hiveFiles = (data) => fs.readdirSync(join(data, 'hive'), { recursive: true }).sort();

test('a tld is the directory below the longest matching root', async () => {
  const data = await newData();
  const expected = {
    '/data/project/p/f': 'p',
    '/data/project/f': null,
    '/data/projects/q/f': 'projects',
    '/home/h/x/f': 'h',
    '/homes/h/f': null,
    '/scratch/s/lab/t/f': 't',
  };
  const lines = [...Object.keys(expected).map((path) => line(path)), line('/data/user/dir', { mode: 'drwx------' })];
  await ingest(data, lines, { roots: ['/data', '/scratch/s/lab/'] });
  const rows = await query(data, 'SELECT path, tld FROM files');
  expect(Object.fromEntries(rows.map(({ path, tld }) => [path, tld]))).toEqual({
    ...expected,
    '/data/user/dir': 'dir',
  });
});

test('tlds of any name come back exactly, also from a data directory with an awkward name', async () => {
  const data = await prepareDataDir(join(scratch(), "it's [a] *k=v"));
  const names = [...AWKWARD_TLDS, ...LONG_TLDS];
  await ingest(data, [line('/f'), ...names.map((tld) => line(`/home/${tld}/f`))]);
  for (const tld of names) {
    expect(await query(data, `SELECT path FROM files WHERE tld = '${tld.replaceAll("'", "''")}'`)).toEqual([
      { path: `/home/${tld}/f` },
    ]);
    const metadata = JSON.parse(
      fs.readFileSync(join(leafFolder(data, { device: 'fs', acq: '2025-02-01' }, tld), '_metadata.json'), 'utf8'),
    );
    expect(metadata).toMatchObject({
      tld,
      rows: 1,
      columns: 18,
      column_bytes: { size: 8, path: Buffer.byteLength(`/home/${tld}/f`) + 4 },
    });
  }
  expect(await query(data, 'SELECT path FROM files WHERE tld IS NULL')).toEqual([{ path: '/f' }]);
});

test('names that are not UTF-8 stay apart from each other and from their literal twins', async () => {
  const data = await newData();
  await ingest(
    data,
    ['a\xc4', 'a\xc5', 'a%C4'].map((name) => line(Buffer.from(`/home/x/${name}`, 'latin1'))),
  );
  expect(await query(data, 'SELECT path, right(hex(path_bytes), 4) AS exact FROM files')).toEqual([
    { path: '/home/x/a%C4', exact: null },
    { path: '/home/x/a%C4', exact: '61C4' },
    { path: '/home/x/a%C5', exact: '61C5' },
  ]);
});

test('a tld far larger than memory is sorted by bytes across its files', async () => {
  const random = seededRandom(1);
  const parts = ['a', 'a/', 'a.', 'B', 'é', '\uffff', '😀', ' ', 'prefix-of-16-byte'];
  const paths = new Set();
  while (paths.size < 20_000) {
    paths.add(
      `/${random() < 0.5 ? 'home' : 'scratch'}/one/${Array.from({ length: 1 + random() * 9 }, () => parts[Math.floor(random() * parts.length)]).join('')}`,
    );
  }
  const data = await newData();
  await ingest(
    data,
    [...paths].map((path) => line(path)),
    { memory: 200_000, chunkLines: 7000 },
  );
  const files = filesOf(data).sort();
  expect(files.length).toBeGreaterThan(10);
  const rows = await query(data, `SELECT path FROM read_parquet(${JSON.stringify(files).replaceAll('"', "'")})`);
  expect(rows.map((row) => row.path)).toEqual(
    [...paths]
      .map((path) => Buffer.from(path))
      .sort(Buffer.compare)
      .map(String),
  );
});

test('an unchanged leaf is linked, unless its file is damaged', async () => {
  const data = await newData();
  const day = (size) => [line('/home/a/f', { inode: 1 }), line('/home/b/f', { inode: 2, size })];
  const inodes = (acq) => filesOf(data, acq).map((path) => fs.statSync(path).ino);
  await ingest(data, day(1), { acq: '2025-01-01' });
  await ingest(data, day(2).reverse(), { acq: '2025-01-02' });
  expect(inodes('2025-01-02').map((inode, at) => inode === inodes('2025-01-01')[at])).toEqual([true, false]);
  fs.truncateSync(filesOf(data)[0], 100);
  await ingest(data, day(2), { acq: '2025-01-03' });
  expect(await query(data, 'SELECT size FROM files ORDER BY path')).toEqual([{ size: 100 }, { size: 2 }]);
});

test('a second snapshot of a day replaces all of the first', async () => {
  const data = await newData();
  await ingest(data, [line('/home/gone/f'), line('/home/stays/f')]);
  await ingest(data, [line('/home/stays/f'), line('/home/stays/g')]);
  expect(hiveFiles(data).filter((path) => /gone|\.parquet/.test(path))).toHaveLength(1);
  expect(JSON.parse(fs.readFileSync(join(dirname(filesOf(data)[0]), '_metadata.json'), 'utf8')).rows).toBe(2);
  expect(fs.readdirSync(join(data, 'snapshots/fs'))).toHaveLength(2);
});

test('a run that fails while publishing takes back its files', async () => {
  const data = await newData();
  await ingest(data, [line('/home/a/f')]);
  const [before, manifests] = [hiveFiles(data), listSnapshots(data, 'fs')];
  fs.writeFileSync(join(data, 'churn.db'), 'not a database, but long enough to be read as one');
  await expect(ingest(data, [line('/home/a/g'), line('/home/b/f')])).rejects.toThrow('not a database');
  expect([hiveFiles(data), listSnapshots(data, 'fs')]).toEqual([before, manifests]);
});

test('an older run never replaces the snapshot of a newer one', async () => {
  const data = await newData();
  const older = { ...openRun(data, [line('/home/a/old')]), startedAt: '2001-01-01T00:00:00.000Z' };
  await ingest(data, [line('/home/a/new')]);
  await expect(finishRun(older)).rejects.toThrow('started later');
});

test.each([
  ['a changed byte', (bytes) => bytes.fill(9, 16, 17)],
  ['zeros', (bytes) => bytes.fill(0)],
  ['a cut', (bytes) => bytes.subarray(0, 50)],
])('a work file with %s is noticed', async (_, damage) => {
  const data = await newData();
  const run = openRun(data, [line('/home/a/f')]);
  await convertRun(run);
  const spill = workPath(run, 'rows-0-0-0', '0.rows');
  fs.writeFileSync(spill, damage(fs.readFileSync(spill)));
  await expect(finishRun(run)).rejects.toThrow('work files are damaged');
});

test('the data directory is private, and one of a later format is refused', async () => {
  const data = join(scratch(), 'open');
  fs.mkdirSync(data, { mode: 0o777 });
  await prepareDataDir(data);
  expect(fs.statSync(data).mode & 0o027).toBe(0);
  fs.writeFileSync(join(data, 'format.json'), '{"format":2}');
  await expect(prepareDataDir(data)).rejects.toThrow('format version 2');
});
