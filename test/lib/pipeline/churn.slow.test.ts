import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../bench/listing.js';
import { calculateChurn } from '../../../index.js';
import { nameToText } from '../../../lib/base/text/names.js';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { publishTask } from '../../../lib/pipeline/run/publish.js';
import { readLeaves, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { churnByTld, naiveChurn } from '../../helpers/churn-model.js';
import { line } from '../../helpers/listing.js';
import { finishRun, ingest, newData, openRun, query, scan, stageRun } from '../../helpers/pipeline.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const AWKWARD = [
  'a',
  'a.b',
  'a b',
  'a%C4',
  'a\xc4',
  'a\xc5',
  '\xc3\xa9',
  'a\nb',
  'a\\n',
  'x -- y|z=1',
  '-rf',
  '\'"',
  'NULL',
  '007',
  '\r',
  'n'.repeat(255),
];

function modelOfTree(root, folder = root) {
  return fs.readdirSync(bytes(folder), 'latin1').flatMap((name) => {
    const key = `${folder}/${name}`;
    const stat = fs.lstatSync(bytes(key), { bigint: true });
    const [top, ...below] = key.slice(root.length + 1).split('/');
    const entry = {
      ...{
        key,
        isDirectory: stat.isDirectory(),
        size: Number(stat.size),
        modify: stat.mtimeNs / 1000n,
        access: stat.atimeNs / 1000n,
      },
      tld: below.length > 0 || stat.isDirectory() ? nameToText(bytes(top)) : null,
      metadata: stat.mode,
      identity: `${stat.ino} ${stat.birthtimeNs / 1000n}`,
    };
    return [entry, ...(stat.isDirectory() ? modelOfTree(root, key) : [])];
  });
}

const ACTIONS = {
  write: (path, _, number) => fs.writeFileSync(path, 'x'.repeat(number)),
  remove: (path) => fs.rmSync(path),
  read: (path, _, number) => fs.utimesSync(path, number, fs.statSync(path).mtimeMs / 1000),
  chmod: (path) => fs.chmodSync(path, 0o600),
  rename: (path, other) => fs.renameSync(path, other),
  link: (path, other) => fs.linkSync(path, other),
  becomeFolder: (path) => [fs.rmSync(path), fs.mkdirSync(path)],
};

/** Steps that the tree does not allow, such as a path through a file, are left out. */
function attempt(step) {
  try {
    step();
  } catch (error) {
    if (
      !['ENOENT', 'ENOTDIR', 'EISDIR', 'EEXIST', 'ERR_FS_EISDIR', 'ENOTEMPTY', 'EPERM', 'EINVAL'].includes(error.code)
    )
      throw error;
  }
}

test('churn of random real trees with awkward names agrees with a naive model', async () => {
  const path = fc.array(fc.constantFrom(...AWKWARD), { minLength: 1, maxLength: 3 }).map((names) => names.join('/'));
  const change = fc.tuple(fc.constantFrom(...Object.keys(ACTIONS)), fc.nat(), path, fc.nat(99));
  const seen = new Set();
  const agrees = async (paths, changes, withDirs) => {
    const data = await newData();
    const root = join(dirname(data), 'tree');
    const place = (relative) => {
      attempt(() => fs.mkdirSync(bytes(dirname(`${root}/${relative}`)), { recursive: true }));
      return bytes(`${root}/${relative}`);
    };
    for (const each of ['kept', ...paths])
      attempt(() => [fs.writeFileSync(place(each), each), fs.utimesSync(place(each), 1000, 2000)]);
    const observe = async (acq) => {
      await scan(data, root, { acq, withDirs });
      const entries = modelOfTree(root).filter((entry) => withDirs || !entry.isDirectory);
      expect(requireSnapshot(data, 'fs').rows).toBe(entries.length + Number(withDirs));
      return entries;
    };
    const earlier = await observe('2025-01-01');
    for (const [action, pick, other, number] of changes) {
      attempt(() =>
        ACTIONS[action](
          place(action === 'write' && number % 2 ? other : paths[pick % paths.length]),
          place(other),
          number,
        ),
      );
    }
    const expected = naiveChurn(earlier, await observe('2025-01-02'));
    expect(churnByTld(await query(data, 'FROM churn'))).toEqual(expected);
    for (const row of expected.values()) for (const [name, count] of Object.entries(row)) if (count) seen.add(name);
  };
  const trees = [
    fc.array(path, { minLength: 5, maxLength: 30, size: 'max' }),
    fc.array(change, { maxLength: 20, size: 'max' }),
    fc.boolean(),
  ];
  await fc.assert(fc.asyncProperty(...trees, agrees), { seed: 3, numRuns: 25 });
  expect(seen.size).toBe(13);
});

test('leaves of many files and row groups, with moves across tlds, agree with the model', async () => {
  const random = seededRandom(5);
  const fileAt = (inode) => ({
    inode,
    tld: random() < 0.9 ? 'big' : `t${inode % 7}`,
    name: `d${inode % 211}/${AWKWARD[inode % 15]}${inode >> 4}`,
    size: inode % 1000,
    modify: 1,
    access: 1,
    metadata: 1,
  });
  const earlier = Array.from({ length: 90_000 }, (_, at) => fileAt(at + 1));
  const later = earlier.flatMap((file) => {
    const changes = [
      [],
      [{ ...file, modify: 2, size: 5 }],
      [{ ...file, access: 2 }],
      [{ ...file, metadata: 2 }],
      [file, fileAt(file.inode + 1e6)],
    ];
    return random() < 0.4 ? [{ ...file, tld: 'moved' }] : (changes[Math.floor(random() * 20)] ?? [file]);
  });
  const modelOf = (files) =>
    files.map((file) => ({ ...file, key: `/home/${file.tld}/${file.name}`, identity: file.inode }));
  const time = (day) => `2025-01-0${day} 00:00:00.000000`;
  const linesOf = (files) =>
    modelOf(files).map(({ key, inode, size, modify, access, metadata }) =>
      line(bytes(key), { inode, size, uid: metadata, modify: time(modify), access: time(access) }),
    );
  const data = await newData();
  await ingest(data, linesOf(earlier), { acq: '2025-01-01' });
  await ingest(data, linesOf(later), { acq: '2025-01-02', memory: 700_000 });
  expect(readLeaves(data, requireSnapshot(data, 'fs')).find((leaf) => leaf.tld === 'big').files.length).toBeGreaterThan(
    10,
  );
  const expected = naiveChurn(modelOf(earlier), modelOf(later));
  expect(churnByTld(await query(data, 'FROM churn'))).toEqual(expected);
  expect(churnByTld(await calculateChurn({ data }))).toEqual(expected);
  expect(churnByTld(await calculateChurn({ data, acq: '2025-01-01', priorAcq: '2025-01-02' }))).toEqual(
    naiveChurn(modelOf(later), modelOf(earlier)),
  );
});

const filesUpTo = (count) =>
  Array.from({ length: count }, (_, inode) => line(inode % 2 ? `/home/a/${inode}` : `/other/${inode}`, { inode }));
const history = (data) =>
  query(
    data,
    'SELECT prior_log_dt::TEXT AS prior, log_dt::TEXT AS day, sum(created) AS created, count(*) AS n FROM churn GROUP BY ALL ORDER BY day',
  );

test('days may be missed, come late and be repeated', async () => {
  const data = await newData();
  expect((await ingest(data, filesUpTo(2), { acq: '2025-01-01' })).churn).toBeNull();
  await ingest(data, filesUpTo(9), { acq: '2025-01-09' });
  expect(await history(data)).toEqual([{ prior: '2025-01-01', day: '2025-01-09', created: 7, n: 2 }]);
  expect((await ingest(data, filesUpTo(4), { acq: '2025-01-04' })).corrected).toMatchObject({
    log_dt: '2025-01-09',
    created: '5',
  });
  const again = await ingest(data, filesUpTo(5), { acq: '2025-01-04' });
  expect([again.churn.created, again.sinceReplaced.created]).toEqual(['3', '1']);
  expect(await history(data)).toEqual([
    { prior: '2025-01-01', day: '2025-01-04', created: 3, n: 2 },
    { prior: '2025-01-04', day: '2025-01-09', created: 4, n: 2 },
  ]);
  expect(await query(data, 'SELECT count(*) AS n FROM history GROUP BY acq ORDER BY acq')).toEqual([
    { n: 2 },
    { n: 5 },
    { n: 9 },
  ]);
  const script =
    'import sqlite3, sys; print(sqlite3.connect(sys.argv[1]).execute("SELECT sum(total), count(tld), typeof(total) FROM churn").fetchone())';
  expect(execFileSync('python3', ['-c', script, join(data, 'churn.db')]).toString()).toBe("(7, 2, 'integer')\n");
});

test('churn is planned again if another run publishes a neighbour first', async () => {
  const data = await newData();
  await ingest(data, filesUpTo(2), { acq: '2025-01-01' });
  const run = openRun(data, filesUpTo(9), { acq: '2025-01-09' });
  const key = await stageRun(run);
  await ingest(data, filesUpTo(4), { acq: '2025-01-04' });
  expect(await inlineExecutor().run(publishTask, { run, key })).toBeNull();
  expect((await finishRun(run)).churn).toMatchObject({ prior_log_dt: '2025-01-04', created: '5' });
});

test.each([
  ['generation', { generation: 5 }, { generation: 5, create: '2025-01-05 00:00:00' }, '1'],
  ['generation, for a reused inode', { generation: 5 }, { generation: 6 }, '0'],
  ['birth time', { generation: 0 }, { generation: 0 }, '1'],
  ['birth time, for a reused inode', { generation: 0 }, { generation: 0, create: '2025-01-05 00:00:00' }, '0'],
  ['nothing', { generation: 0, create: undefined }, { generation: 0, create: undefined }, null],
])('a move is known by %s', async (_, before, after, moved) => {
  const data = await newData();
  await ingest(data, [line('/home/a/old', { inode: 9, ...before })], { acq: '2025-01-01' });
  expect((await ingest(data, [line('/home/b/new', { inode: 9, ...after })])).churn).toMatchObject({
    created: '1',
    deleted: '1',
    moved,
  });
});

test('counts that a listing cannot give are null', async () => {
  const data = await newData();
  await ingest(data, [line('/home/a/f')], { acq: '2025-01-01' });
  const { churn } = await ingest(data, ['1 1 0  |size=7| -- /home/a/f', '2 1 0  |size=8| -- /home/a/g']);
  expect(churn).toMatchObject({
    created_bytes: '8',
    total: '1',
    metadata_changed: '1',
    modified: null,
    accessed: null,
  });
});
