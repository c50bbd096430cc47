import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect, withAnalysis } from '../../../lib/results/analysis.js';
import { diskUsage } from '../../../lib/results/du.js';
import { scopeOf } from '../../../lib/results/scope.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData, scan } from '../../helpers/pipeline.js';
import { noon, readCsv, sh, usedOn, withDays } from '../../helpers/results.js';
import { scratch } from '../../helpers/scratch.js';

const DAY = '2025-02-01';

/** Calls the library, which spares a process for each case. */
function usage(data, options, selection = {}) {
  const scope = scopeOf(data, requireSnapshot(data, 'fs'), selection);
  return withAnalysis({}, (db) => collect(diskUsage(db, scope, options)));
}

const column = (rows, key, value = 'bytes') => Object.fromEntries(rows.map((row) => [row[key], Number(row[value])]));

test('du agrees with GNU du on hard links, sparse files and symlinks', async () => {
  const [{ data, json }, root] = [await withDays(), scratch()];
  sh(
    `mkdir -p a/x/y b/z c
    head -c 300001 /dev/urandom > a/x/y/big; ln a/x/y/big a/x/twin; ln a/x/y/big b/z/far
    truncate -s 5G b/hole; head -c 9000 /dev/urandom >> b/hole; ln b/hole c/hole
    echo small > c/small; : > c/empty; ln -s ../a c/link; head -c 70000 /dev/urandom > top; sync`,
    root,
  );
  await scan(data, root, { withDirs: true });
  const sum = (script) =>
    sh(script)
      .trim()
      .split('\n')
      .reduce((total, each) => total + Number.parseInt(each, 10), 0);
  // Releases of GNU du differ on whether a directory has an apparent size, so du itself is asked.
  const emptyHasSize = sum(`du -sb ${scratch()}`) > 0;
  for (const path of ['', 'a', 'a/x', 'b', 'c'].map((each) => join(root, each))) {
    const [top] = await json('du', path);
    expect(top, path).toMatchObject({
      directory: path,
      bytes: sum(`du -sb ${path}`) - (emptyHasSize ? sum(`find ${path} -type d -printf '%s\\n'`) : 0),
      allocated_bytes: sum(`du -sB1 ${path}`) - 512 * sum(`find ${path} -type d -printf '%b\\n'`),
    });
  }
  const [[all], tlds] = [await json('du', root), await json('du')];
  expect(all.allocated_bytes).toBeLessThan(all.bytes / 1000);
  expect(tlds.reduce((total, row) => total + row.bytes, 0)).toBe(all.bytes);
});

test('a threshold finds directories that are large only through many small files three levels down', async () => {
  const small = Array.from({ length: 3000 }, (_, at) =>
    line(`/home/ana/deep/d${at % 3}/e${at % 30}/f${at}`, { size: 1024 }),
  );
  const { json } = await withDays({ [DAY]: [...small, line('/home/bo/one', { size: 900 * 1024 })] });
  expect((await json('du', '--threshold', '1000K')).map((row) => [row.directory, row.depth, row.bytes / 1024])).toEqual(
    [
      ['/home', 0, 3900],
      ['/home/ana', 1, 3000],
      ['/home/ana/deep', 2, 3000],
      ...[0, 1, 2].map((at) => [`/home/ana/deep/d${at}`, 3, 1000]),
    ],
  );
});

test('totals of any tree match a plain count, with link counts in the listing or without', async () => {
  const folder = fc.array(fc.constantFrom('a', 'a b', 'a-', 'é', 'b\\c'), { minLength: 1, maxLength: 4 });
  const files = fc.array(fc.tuple(folder, fc.constantFrom(1, 2, 63, 64, 65, 127, 2 ** 40)), {
    minLength: 1,
    maxLength: 25,
  });
  const property = fc.asyncProperty(files, fc.boolean(), async (given, hasCounts) => {
    const rows = given
      .map(([names, inode], at) => ({ path: `/home/${names.join('/')}/f${at}`, inode, size: inode % 1009 }))
      .sort((a, b) => Buffer.from(a.path).compare(Buffer.from(b.path)));
    const [data, expected] = [await newData(), {}];
    const linksOf = (inode) => rows.filter((row) => row.inode === inode);
    await ingest(
      data,
      rows.map(({ path, inode, size }) =>
        line(path, { inode, size, nlink: hasCounts ? linksOf(inode).length : undefined }),
      ),
    );
    for (const row of rows) {
      for (let path = row.path; path !== '/home'; ) {
        path = path.replace(/\/[^/]*$/, '');
        expected[path] = (expected[path] ?? 0) + (linksOf(row.inode)[0] === row ? row.size : 0);
      }
    }
    expect(column(await usage(data, { by: 'directory' }, { path: '/home' }), 'directory')).toEqual(expected);
    for (const { tld, bytes } of await usage(data, { by: 'tld' })) expect(Number(bytes)).toBe(expected[`/home/${tld}`]);
  });
  await fc.assert(property, { seed: 8, numRuns: 10 });
});

test('an inode that was used again is no hard link', async () => {
  const files = [{}, { generation: 2 }, { size: 7 }].map((fields, at) =>
    line(`/home/ana/${at}`, { inode: 5, ...fields }),
  );
  expect(await usage((await withDays({ [DAY]: files })).data, { by: 'tld' })).toMatchObject([{ bytes: 207n }]);
});

const MIXED = [
  line('/home/ana/reads.FASTQ.gz', { size: 1, ...usedOn(DAY), uid: 0, gid: 0, pool: 'slow', misc: 'FMV' }),
  line('/home/ana/v1.2.txt', { size: 4095, ...usedOn('2025-01-26'), misc: 'FM' }),
  line('/home/ana/d.x/.bashrc', { size: 4096, ...usedOn('2025-01-25') }),
  line('/home/bo/notes.txt', { size: 2 ** 40, modify: noon('2015-01-01'), access: noon('2024-11-01') }),
];

test('each grouping divides the files as it says', async () => {
  const { data } = await withDays({ [DAY]: MIXED });
  const by = async (key, options) => column(await usage(data, { by: key, ...options }), key, 'files');
  expect(await by('extension')).toEqual({ 'fastq.gz': 1, txt: 2, null: 1 });
  expect(await by('age')).toEqual({ 'under 1 week': 2, '1-4 weeks': 1, '3-6 months': 1 });
  expect(await by('age', { time: 'modify' })).toMatchObject({ 'over 5 years': 1 });
  expect(await by('size')).toEqual({ 'under 4 KiB': 2, '4-64 KiB': 1, 'over 64 GiB': 1 });
  expect(await by('pool')).toEqual({ slow: 1, fast: 3 });
  expect(await by('state')).toEqual({ migrated: 1, premigrated: 1, resident: 2 });
  expect(await usage(data, { by: 'owner' })).toMatchObject([
    { owner: null, uid: 3100n },
    { owner: 'root', uid: 0n },
  ]);
  expect((await usage(data, { by: 'group' }))[1]).toMatchObject({ group: 'root', gid: 0n, files: 1n });
});

test('filters on age and size include their bounds, and older and newer are complements', async () => {
  const { json, run } = await withDays({ [DAY]: MIXED });
  const count = async (...flags) => column(await json('du', ...flags), 'tld', 'files');
  expect(await count('--older-than', '1w')).toEqual({ ana: 1, bo: 1 });
  expect(await count('--newer-than', '7')).toEqual({ ana: 2 });
  expect(await count('--older-than', '2025-01-25')).toEqual({ bo: 1 });
  expect(await count('--min-size', '4095', '--max-size', '4K')).toEqual({ ana: 2 });
  expect(readCsv((await run('du', '--csv', '--top', '1')).stdout)).toEqual([
    { tld: 'bo', files: '1', bytes: String(2 ** 40), allocated_bytes: '4096' },
  ]);
  expect((await run('du')).stdout).toMatch(/4 +1\.0 TiB +16\.0 KiB +\(total\)$/);
});

test("a query on one tld reads none of another's leaves", async () => {
  const { data, json, run } = await withDays({ [DAY]: [...MIXED, line('/etc/x'), line('/home/ana2/x')] });
  for (const tld of ['bo', 'ana2', '__HIVE_DEFAULT_PARTITION__'])
    rmSync(join(data, 'hive/fs', `tld=${tld}`), { recursive: true });
  expect(await json('du', '--tld', 'ana')).toMatchObject([{ tld: 'ana', files: 3 }]);
  expect(column(await json('du', '/home/ana/'), 'directory')).toEqual({ '/home/ana': 8192, '/home/ana/d.x': 4096 });
  expect((await run('du', '/home')).exitCode).toBe(1);
});

test('a directory whose name is not UTF-8 stays apart from one that looks the same', async () => {
  const paths = ['/home/ana/\xff/a', '/home/ana/%FF/a', '/home/ana/%FF/\xfe'];
  const { data } = await withDays({ [DAY]: paths.map((path) => line(Buffer.from(path, 'latin1'))) });
  expect((await usage(data, { by: 'directory' })).map((row) => [row.directory, row.files])).toEqual([
    ['/home/ana', 3n],
    ['/home/ana/%FF', 2n],
    ['/home/ana/%FF', 1n],
  ]);
});

test('a relative path through a symlink finds its device and directory', async () => {
  const [{ data }, root] = [await withDays({ [DAY]: MIXED }, { device: 'other' }), scratch()];
  sh('mkdir -p tree/p; echo x > tree/p/f; ln -s tree/p way', root);
  await scan(data, join(root, 'tree'));
  expect(await ilmJson(['du', 'way', '--data', data], { cwd: root })).toMatchObject([
    { directory: `${root}/tree/p`, bytes: 2 },
  ]);
});

test('a missing column is named, and never reads as zero', async () => {
  const { run } = await withDays({ [DAY]: [line('/home/ana/a', { kballoc: undefined, uid: undefined })] });
  const { stdout, stderr } = await run('du', '--json');
  expect(JSON.parse(stdout)).toEqual([{ tld: 'ana', files: 1, bytes: 100, allocated_bytes: null }]);
  expect(stderr).toContain('The listing lacks kballoc');
  expect(await run('du', '--by', 'owner', '--csv')).toMatchObject({
    exitCode: 1,
    stdout: '',
    stderr: expect.stringContaining('has no "uid" column'),
  });
});

test('a wrong path, tld, date or age is an error that names it', async () => {
  const { run } = await withDays({ [DAY]: MIXED });
  for (const [args, message] of [
    [['/home/an'], 'has no files below /home/an.'],
    [['--tld', 'cy'], 'has no files in the tld "cy"'],
    [['--acq', '2025-02-02'], 'has no snapshot of 2025-02-02'],
    [['--older-than', 'soon'], '"soon" is not an age'],
    [['--by', 'age', '--depth', '2'], 'does not go with --by age'],
  ]) {
    const { exitCode, stderr } = await run('du', ...args);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
});
