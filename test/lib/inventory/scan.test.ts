import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parseTimestamp } from '../../../lib/inventory/listing/values.js';
import { formatDay } from '../../../lib/inventory/scan/values.js';
import { usageByTld } from '../../../lib/results/du.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { newData, query, scan } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';
import { walkTree } from '../../helpers/walk.js';

const sh = (script, cwd) =>
  execFileSync('bash', ['-ec', script], { cwd, env: { ...process.env, TZ: 'UTC' } }).toString();

test.each([
  [false, '-type f'],
  [true, ''],
])('with withDirs %s, every attribute equals that from find', async (withDirs, filter) => {
  const [data, root] = [await newData(), scratch()];
  sh(
    'mkdir -p a/b e; echo hi >a/f; ln a/f a/b/g; ln -s /usr a/link; mkfifo a/pipe; truncate -s 5G "a/s p"; chmod 4751 a/f; chmod 1776 e; touch -d "1965-03-04 05:06:07.123456" old',
    root,
  );
  await scan(data, root, { withDirs });
  const time = (name) => `strftime("${name}", '%Y-%m-%d+%H:%M:%S.%f')`;
  const rows = await query(
    data,
    `SELECT concat_ws(' ', path, inode, size, kballoc, nlink, uid, gid, mode, ${time('modify')}, ${time('change')}) AS text FROM files`,
  );
  const found = sh(`find "$PWD" ${filter} -printf '%p %i %s %k %n %U %G %M %T+ %C+\\n'`, root).replace(
    /(\.\d{6})\d+/g,
    '$1',
  );
  expect(rows.map((row) => row.text).sort()).toEqual(found.trim().split('\n').sort());
});

test('the scan leaves out the data directory, and changes no access time', async () => {
  const data = await newData();
  const root = dirname(data);
  sh('mkdir d; echo x >d/f; touch -a -d 2001-01-01 d d/f', root);
  await scan(data, root);
  expect(await query(data, 'SELECT path, tld FROM files')).toEqual([{ path: join(root, 'd/f'), tld: 'd' }]);
  expect(['d', 'd/f'].map((name) => fs.statSync(join(root, name)).atime.getUTCFullYear())).toEqual([2001, 2001]);
});

test('a tree deeper than PATH_MAX is listed', async () => {
  const [data, root] = [await newData(), scratch()];
  sh(`for i in $(seq 50); do mkdir ${'d'.repeat(200)}; cd -P d*; done; : >f`, root);
  await scan(data, root);
  expect(await query(data, 'SELECT length(path) AS length FROM files')).toEqual([
    { length: root.length + 50 * 201 + 2 },
  ]);
});

test('the walk stays on one file system', () => {
  const { paths, report } = walkTree('/dev', { withDirs: true });
  expect(paths).toContain('pts');
  expect(paths.filter((path) => path.startsWith('pts/'))).toEqual([]);
  expect(report.otherFileSystems).toBeGreaterThan(0);
});

test('entries that vanish are counted, and a directory swapped for a symlink is not followed', () => {
  const root = scratch();
  sh('mkdir -p tree/sub/deep secret/deep; touch tree/sub/{a,b} secret/deep/hidden', root);
  const { paths, report } = walkTree(join(root, 'tree'), {}, (_, count) => {
    if (count === 1) sh('rm tree/sub/{a,b}; mv tree/sub moved; ln -s ../secret tree/sub', root);
  });
  expect(paths).toHaveLength(1);
  expect(report).toMatchObject({ vanished: 1, unreadable: 0 });
});

test('a file with three names in two projects takes its space once, under its first path', async () => {
  const [data, root] = [await newData(), scratch()];
  sh('mkdir p q; truncate -s 1G q/one; ln q/one q/two; ln q/one p/three', root);
  await scan(data, root);
  expect(await usageByTld(data, requireSnapshot(data, 'fs'))).toMatchObject([
    { tld: 'p', files: 1n, bytes: 2n ** 30n },
    { tld: 'q', files: 2n, bytes: 0n },
  ]);
  expect(await query(data, 'SELECT DISTINCT inode, nlink FROM files')).toEqual([
    { inode: fs.statSync(join(root, 'q/one')).ino, nlink: 3 },
  ]);
});

test.each(['-0001-12-31', '0000-02-29', '1969-12-31', '2400-02-29', '30828-09-14'])(
  'the day %s is written as it is read',
  (day) => {
    expect(formatDay(Number(parseTimestamp('modify', day) / 86_400_000_000n))).toBe(day);
  },
);
