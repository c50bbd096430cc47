import { join } from 'node:path';
import { expect, test } from 'vitest';
import { line } from '../../helpers/listing.js';
import { ingest, scan } from '../../helpers/pipeline.js';
import { noon, readCsv, sh, withDays } from '../../helpers/results.js';
import { scratch } from '../../helpers/scratch.js';
import { amend } from './report/sites.js';

const DAY = '2025-02-01';

const under = (top, files) =>
  Object.entries(files).map(([name, fields]) =>
    line(Buffer.concat([Buffer.from(`${top}/`), Buffer.from(name, 'latin1')]), fields),
  );

test('compare sorts files into same, different and only on one side', async () => {
  const a = under('/home/ana/données', { 'sub/same': {}, '\xfe': {}, grown: {}, touched: {}, '\xff': { size: 1 } });
  const b = under('/scratch/bo', {
    'sub/same': {},
    '\xfe': {},
    grown: { size: 300 },
    touched: { modify: noon(DAY) },
    '%FF': { size: 1 },
  });
  const { json, run } = await withDays({ [DAY]: [...a, ...b, line('/scratch/bob/other')] });
  const args = ['compare', '/home/ana/données', '/scratch/bo/'];
  expect(await json(...args)).toMatchObject({
    same: { files: 2, bytes_a: 200, bytes_b: 200 },
    different: { files: 2, bytes_a: 200, bytes_b: 400 },
    only_a: { files: 1, bytes_a: 1, bytes_b: 0 },
    only_b: { files: 1, bytes_a: 0, bytes_b: 1 },
    similarity: 2 / 6,
    similarity_bytes: 400 / 1002,
  });
  expect((await json(...args, '--ignore-time')).same.files).toBe(3);
  expect(readCsv((await run(...args, '--files', '--csv')).stdout).map((row) => `${row.status} ${row.path}`)).toEqual([
    'only_b %FF',
    'only_a %FF',
    'different grown',
    'different touched',
  ]);
  expect((await run(...args)).stdout).toMatch(/Similarity: 33\.3% of the files.*\nJudged by metadata only/);
});

test('times are compared as finely as the coarser one allows', async () => {
  const at = (fraction) => ({ modify: `2025-01-02 09:15:45.${fraction}` });
  const a = under('/home/a', { tar: at('654321'), millis: at('654321'), edited: at('654321') });
  const b = under('/home/b', { tar: at('000000'), millis: at('654000'), edited: at('654322') });
  const { json } = await withDays({ [DAY]: [...a, ...b] });
  expect(await json('compare', '/home/a', '/home/b', '--files')).toMatchObject([{ path: 'edited' }]);
});

test('compare works across dates and devices, and refuses what it cannot compare', async () => {
  const { data, json, run } = await withDays({
    [DAY]: under('/home/a', { x: {} }),
    '2025-02-02': under('/home/a', { x: {}, y: {} }),
  });
  expect(await json('compare', '/home/a', '--acq', DAY, '--acq-b', '2025-02-02')).toMatchObject({
    only_b: { files: 1 },
    similarity: 0.5,
  });
  await ingest(data, under('/backup/a', { x: {}, y: {} }), { device: 'vault' });
  expect(await json('compare', '/home/a', '/backup/a', '--device', 'fs', '--device-b', 'vault')).toMatchObject({
    b: { device: 'vault', acq: DAY, path: '/backup/a' },
    similarity: 1,
  });
  expect((await run('compare', '/home/a', '/home/typo', '--device', 'fs')).stderr).toContain(
    'has no files below /home/typo',
  );
  expect((await run('compare', '/home/a')).stderr).toContain('Give two directories');
});

test('--find-copies finds the topmost copies, and counts no byte twice', async () => {
  const [{ data, json, run }, root] = [await withDays(), scratch()];
  sh(
    `mkdir -p p/work/raw p/work/out q r s/linked; cd p/work
    head -c 1000 /dev/urandom > raw/a; head -c 2000 /dev/urandom > raw/b; head -c 500 /dev/urandom > out/c
    touch -d 2020-01-01 raw/* out/*; cd ../..
    cp -a p/work q/work-copy; cp -a p/work/raw r/input; cp -r p/work/out r/late
    mkdir r/swapped; cp -a p/work/raw/a r/swapped/b; cp -a p/work/raw/b r/swapped/a
    head -c 9000 /dev/urandom > s/linked/d; cp -al s/linked s/again`,
    root,
  );
  await scan(data, root);
  const brief = (sets) => sets.map((set) => [set.extra_bytes, ...set.paths.map((path) => path.slice(root.length + 1))]);
  expect(brief(await json('compare', '--find-copies'))).toEqual([
    [3500, 'p/work', 'q/work-copy'],
    [3000, 'p/work/raw', 'q/work-copy/raw', 'r/input'],
  ]);
  expect(brief(await json('compare', '--find-copies', '--ignore-time'))).toContainEqual([
    500,
    'p/work/out',
    'q/work-copy/out',
    'r/late',
  ]);
  expect(await json('compare', '--find-copies', join(root, 'r'))).toEqual([]);
  expect((await run('compare', '--find-copies')).stdout).toMatch(/would free 6\.3 KiB\.\nJudged by metadata only/);
  const { stdout, stderr } = await run('compare', '--find-copies', '--min-size', '3001', '--top', '1', '--csv');
  expect(readCsv(stdout).map((row) => [row.set, row.extra_bytes])).toEqual([
    ['1', '3500'],
    ['1', ''],
  ]);
  expect(stderr).toContain('Judged by metadata only');
});

test('a directory is never a copy of one that holds the same files, and its real copies are still found', async () => {
  // As a scan of the first release lists second mounts: the same inodes, each with one link.
  const file = (inode, size, fields) => ({ inode, generation: 0, nlink: 1, size, ...fields });
  const twice = { 'one/f': file(1, 10), 'two/f': file(2, 10) };
  const { json, run } = await withDays({
    [DAY]: [
      ...under('/home/a/data', twice),
      ...under('/home/a/data-view', twice),
      ...under('/home/b/p', { 'own/f': file(3, 200), 'mounted/g': file(4, 3000) }),
      ...under('/home/b/q', { 'own/f': file(5, 200), 'mounted/g': file(4, 3000) }),
      ...under('/home/c/before', { log: file(6, 40_000) }),
      ...under('/home/c/touched', { log: file(6, 40_000, { modify: noon(DAY) }) }),
      ...under('/home/d/linked', { x: file(7, 7, { nlink: 2 }), y: file(7, 7, { nlink: 2 }) }),
      ...under('/home/d/linked2', { x: file(8, 7, { nlink: 2 }), y: file(8, 7, { nlink: 2 }) }),
    ],
  });
  const sets = await json('compare', '--find-copies', '--ignore-time');
  expect(sets.map((set) => [set.extra_bytes, ...set.paths])).toEqual([
    [200, '/home/b/p/own', '/home/b/q/own'],
    [10, '/home/a/data-view/one', '/home/a/data-view/two'],
    [7, '/home/d/linked', '/home/d/linked2'],
  ]);
  const { stdout, stderr } = await run('compare', '/home/b/p', '/home/b/q', '--json');
  expect(JSON.parse(stdout)).toMatchObject({ similarity: 1, shared_files: 1 });
  expect(stderr).toContain('1 file in A and B is stored only once');
});

test('a directory that holds more than the scan saw is offered as no copy', async () => {
  const tops = ['a', 'b', 'locked', 'mounted'];
  const { data, json } = await withDays({ [DAY]: tops.flatMap((top) => under(`/home/p/${top}`, { f: {} })) });
  const gaps = [{ path: '/home/p/locked/in/here', cause: 'EACCES' }];
  const leftOut = [
    { path: '/home/p/mounted/view', reason: 'second mount' },
    { path: '/home/p/b/.snapshot', reason: 'snapshot folder' },
  ];
  amend(data, DAY, { scan: { unreadable: 1, examples: [], gaps, leftOut } });
  expect(await json('compare', '--find-copies')).toMatchObject([{ paths: ['/home/p/a', '/home/p/b'] }]);
});
