import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../bench/listing.js';
import { readSnapshot } from '../../../index.js';
import { packagePath } from '../../../lib/base/package.js';
import { nameToText } from '../../../lib/base/text/names.js';
import { workPath } from '../../../lib/pipeline/run/run.js';
import { prepareDataDir } from '../../../lib/site/data-dir.js';
import { leafFilePaths, listSnapshots, readLeaves, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { leafFolder } from '../../../lib/store/snapshot/paths.js';
import { line } from '../../helpers/listing.js';
import { pipInstall } from '../../helpers/pip.js';
import { convertRun, finishRun, ingest, newData, openRun, query } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';

const TLDS = ['a:b', 'a=b', 'a%3Db', 'a b', '__HIVE_DEFAULT_PARTITION__', 'NULL', '007', '*', "it's", '.x', 'é\n'];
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
  const names = [...TLDS, ...LONG_TLDS];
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

test('DuckDB, pyarrow, pandas, Polars and readSnapshot read the same values, in every encoding', async () => {
  const random = seededRandom(2);
  const bits = (count) =>
    (BigInt(Math.floor(random() * 2 ** 32)) * 2n ** 32n + BigInt(Math.floor(random() * 2 ** 32))) >> BigInt(64 - count);
  const files = Array.from({ length: 9000 }, (_, at) => {
    const tld = at < TLDS.length ? TLDS[at] : at < 40 ? null : 'big';
    const path = Buffer.concat([
      Buffer.from(`${tld ? `/home/${tld}` : '/x'}/${'éè'[at % 2]}${at}`),
      Buffer.alloc(Number(at % 50 === 0), 0xff),
    ]);
    const micros = 1.7e15 + Math.floor(random() * 1e13);
    const fields = {
      inode: at === 8999 ? 2n ** 64n - 1n : BigInt(at + 1),
      size: bits(1 + (at % 63)),
      uid: at % 3 ? BigInt(at % 5) : undefined,
      gid: bits(9) * 10n ** 9n,
    };
    return { tld, path, micros, fields: { ...fields, heat: at / 7, pool: at % 11 ? `p${at % 300}` : undefined } };
  });
  const data = await newData();
  const timeOf = (micros) =>
    new Date(Math.floor(micros / 1000)).toISOString().replace('Z', String(micros % 1000).padStart(3, '0'));
  await ingest(
    data,
    files.map(({ path, micros, fields }) => line(path, { ...fields, modify: timeOf(micros) })),
  );
  const expected = {
    ...Object.fromEntries(
      ['inode', 'size', 'uid', 'gid', 'pool', 'nlink'].map((key) => [
        key,
        files.map(({ fields }) => fields[key]?.toString() ?? null),
      ]),
    ),
    path: files.map(({ path }) => nameToText(path)),
    path_bytes: files.map(({ path }) => (path.includes(0xff) ? path.toString('hex') : null)),
    tld: files.map(({ tld }) => tld),
    modify: files.map(({ micros }) => String(micros)),
    heat: files.map(({ fields }) => fields.heat),
  };
  const env = {
    PYTHONPATH: await pipInstall(
      ...fs.readFileSync(packagePath('bench/peers/requirements.txt'), 'utf8').trim().split('\n'),
    ),
  };
  const { stdout } = await execa(
    'python3',
    [packagePath('test/lib/store/read-hive.py'), join(data, 'hive/fs'), ...Object.keys(expected)],
    { env },
  );
  const seen = JSON.parse(stdout);
  expect(Object.keys(seen)).toHaveLength(4);
  // These decode a folder's name before they compare it with their marker for null.
  const marked = expected.tld.indexOf('__HIVE_DEFAULT_PARTITION__');
  for (const [reader, columns] of Object.entries(seen)) {
    expect(columns, reader).toEqual({
      ...expected,
      tld: reader === 'duckdb' ? expected.tld : expected.tld.with(marked, null),
    });
  }

  const rows = [];
  for await (const batch of readSnapshot({ data, columns: ['inode', 'tld', 'path', 'size'] }))
    rows.push(...batch.toArray().map((row) => row.toJSON()));
  expect(rows.sort((a, b) => (a.inode < b.inode ? -1 : 1))).toEqual(
    files.map(({ tld, path, fields: { inode, size } }) => ({ inode, tld, path: nameToText(path), size })),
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
