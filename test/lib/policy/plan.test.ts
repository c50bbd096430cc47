import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { withDuckDb } from '../../../lib/base/duckdb.js';
import { packagePath } from '../../../lib/base/package.js';
import { makePlan } from '../../../lib/policy/plan/plan.js';
import { parsePolicy } from '../../../lib/policy/policy.js';
import { ATTRIBUTES } from '../../../lib/store/snapshot/columns.js';
import {
  ARCHIVE,
  COLD_POLICY,
  daysAgo,
  file,
  loadFiles,
  matching,
  micros,
  NOW,
  plan,
  recallPolicy,
} from '../../helpers/policy.js';

const GIB_KB = 2 ** 20;
const without = (...names) => ({ attributes: ATTRIBUTES.filter((name) => !names.includes(name)) });
const shipped = (name) => readFileSync(packagePath('policies', name), 'utf8');

/** /fs/0 was read longest ago. */
const aged = (count, fields) =>
  Array.from({ length: count }, (_, at) => file(`/fs/${at}`, { access: daysAgo(900 - at), ...fields })).reverse();

describe("a policy like Ngenea's for migration", () => {
  const FULL = { pools: { system: [1_000_000, 990_000] } };

  test('takes files older than 180 midnights and larger than 1024 KB', async () => {
    const big = { kballoc: 2000 };
    const { paths } = await plan(
      COLD_POLICY,
      [
        file('/fs/180-days-and-6-hours', { ...big, access: micros('2025-01-02T00:00:00Z') }),
        file('/fs/181-midnights', { ...big, access: micros('2025-01-02T00:00:00Z') - 1n }),
        file('/fs/1024', { kballoc: 1024, size: 2 ** 30 }),
        file('/fs/1025', { kballoc: 1025, size: 1 }),
        file('/fs/stub', { ...big, misc: 'FMV' }),
        file('/fs/premigrated', { ...big, misc: 'FM', access: daysAgo(500) }),
        file('/fs/dirty-in-afm', { ...big, misc: 'Fv', access: daysAgo(600) }),
        file('/fs/.ctdb/lock', big),
        file('/fs/user.quota.1', big),
        file('/fs/user.quota/data', { ...big, access: daysAgo(700) }),
        file('/fs/folder', { ...big, mode: 'drwxr-xr-x', misc: 'D' }),
      ],
      FULL,
    );
    expect(paths).toEqual([
      '/fs/user.quota/data',
      '/fs/dirty-in-afm',
      '/fs/premigrated',
      '/fs/1025',
      '/fs/181-midnights',
    ]);
  });

  test.each([
    [84_999, 0],
    [85_000, 3],
    [85_001, 4],
  ])('with %i of 100,000 KB used, migrates the %i oldest files of 5,000 KB', async (used, count) => {
    const { deeds, pools, notes } = await plan(COLD_POLICY, aged(10, { kballoc: 5000 }), {
      pools: { system: [100_000, used] },
    });
    expect(deeds).toEqual(Array.from({ length: count }, (_, at) => `migrate /fs/${at}`));
    expect(pools).toMatchObject([{ usedBefore: used * 1024, usedAfter: (used - count * 5000) * 1024 }]);
    expect(notes).toEqual(
      count > 0 ? [] : ["The pool 'system' is 84.9% full, below the 85% at which the rule to_cloud starts."],
    );
  });

  test('judges each pool by itself', async () => {
    const files = [...aged(3, { kballoc: 9000 }), file('/fs/fast', { kballoc: 9000, pool: 'fast' })];
    const { paths } = await plan(COLD_POLICY, files, { pools: { system: [100_000, 86_000], fast: [100_000, 80_000] } });
    expect(paths).toEqual(['/fs/0', '/fs/1']);
  });

  test('says when it cannot reach the low mark, and asks for a size that it lacks', async () => {
    const files = aged(1, { kballoc: 2000 });
    expect((await plan(COLD_POLICY, files, FULL)).notes).toEqual([expect.stringContaining('runs out of files')]);
    await expect(plan(COLD_POLICY, files)).rejects.toThrow('Pass --pool-size system=SIZE');
  });
});

test('FROM POOL with an external pool takes premigrated files too, and they need no room', async () => {
  const stub = file('/stub', { misc: 'FMV', kballoc: 0, size: 10_240 });
  const files = [file('/copy', { misc: 'FM', kballoc: 80 }), file('/plain', { kballoc: 5 }), stub];
  const recall = (limit) =>
    plan(`${ARCHIVE}RULE MIGRATE FROM POOL 'tape' TO POOL 'system' LIMIT(${limit})`, files, {
      pools: { system: [100] },
    });
  expect(await recall(95)).toMatchObject({ deeds: ['recall /copy', 'recall /stub'], pools: [{ percentAfter: 95 }] });
  expect(await recall(50)).toMatchObject({ deeds: ['recall /copy'], pools: [{ percentAfter: 85 }] });
  expect((await plan(`${ARCHIVE}RULE LIST 'l' FROM POOL 'tape'`, files)).paths).toEqual(['/copy', '/stub']);
});

test('a LIMIT above 100 lets a plan overfill its target', async () => {
  const files = ['/a', '/b', '/c'].map((path) => file(path, { kballoc: 60 }));
  const { paths, pools } = await plan("RULE MIGRATE TO POOL 'slow' LIMIT(125)", files, { pools: { slow: [100] } });
  expect([paths, pools[1].percentAfter]).toEqual([['/a', '/b'], 120]);
});

test("a policy like Ngenea's for recall takes the stubs in its tree", async () => {
  const stub = { misc: 'FMV', kballoc: 0, size: 4096 };
  const files = [file('/fs/in/a', stub), file('/fs/in/b', { misc: 'FM' }), file('/fs/in/c'), file('/fs/inner/d', stub)];
  const { deeds, rules, pools } = await plan(recallPolicy('/fs/in'), files);
  expect(deeds).toEqual(['recall /fs/in/a']);
  expect(rules).toMatchObject([{ files: 1, bytes: 4096, freedBytes: 0, external: { name: 'CLOUD', opts: '-v1' } }]);
  expect(pools.find(({ name }) => name === 'fast')).toMatchObject({ usedBefore: 0, usedAfter: 4096 });
  expect(await matching("XATTR('dmapi.APXguuid') IS NULL", files)).toEqual(['/fs/in/c']);
});

test('the first match wins, EXCLUDE shields from later rules, and lists are independent', async () => {
  const text = `${ARCHIVE}
    RULE 'first' DELETE WHERE NAME = 'a'
    RULE 'shield' EXCLUDE WHERE NAME IN ('a', 'b')
    RULE 'rest' MIGRATE TO POOL 'tape' FOR FILESET('root', 'other')
    RULE LIST 'x' EXCLUDE WHERE NAME = 'c'
    RULE LIST 'x'
    RULE LIST 'y' DIRECTORIES_PLUS WHERE NAME <> 'a'`;
  const files = [
    file('/a'),
    file('/b'),
    file('/c'),
    file('/d', { fileset: 'labs' }),
    file('/e', { mode: 'lrwxrwxrwx' }),
  ];
  const { deeds, rules, tlds } = await plan(text, files);
  expect(deeds.join()).toBe('migrate /c,delete /a,list /a,list /b,list /d,list /b,list /c,list /d,list /e');
  expect(rules.map(({ files, matched }) => `${files}/${matched.files}`).join()).toBe('1/1,0/1,1/1,0/1,3/3,4/4');
  expect(tlds).toEqual([{ tld: 'lab', files: 5, bytes: 5 * 8192, freedBytes: 2 * 8192 }]);
});

test('a rule whose pool is below its high mark leaves the file to the next rule, as does a false WHEN', async () => {
  const text = `RULE 'a' DELETE THRESHOLD(90) RULE 'b' WHEN (DAYOFWEEK(CURRENT_DATE) = 1) DELETE RULE 'c' DELETE`;
  const { rules } = await plan(text, [file('/a')], { pools: { system: [100, 89] } });
  expect(rules.map(({ files }) => files)).toEqual([0, 0, 1]);
});

test('the third mark premigrates, counting files that already have a copy', async () => {
  const files = aged(9, { kballoc: 5 });
  files.find(({ path }) => path === '/fs/3').misc = 'FM';
  const text = `${ARCHIVE}RULE MIGRATE THRESHOLD(90,80,60) WEIGHT(CURRENT_TIMESTAMP - ACCESS_TIME) TO POOL 'tape'`;
  const { deeds, actions, pools } = await plan(text, files, { pools: { system: [100, 90] } });
  expect(deeds.join()).toBe('migrate /fs/0,migrate /fs/1,premigrate /fs/2,premigrate /fs/4,premigrate /fs/5');
  expect(actions).toMatchObject({ migrate: { freedBytes: 10_240 }, premigrate: { files: 3, freedBytes: 0 } });
  expect(pools[0].percentAfter).toBe(80);
});

test('with a low mark and no WEIGHT the largest go first, and SIZE replaces the allocation in the count', async () => {
  const files = [1, 9, 5].map((kballoc) => file(`/${kballoc}`, { kballoc }));
  const pools = { system: [100, 90] };
  expect((await plan('RULE DELETE THRESHOLD(90,80)', files, { pools })).paths).toEqual(['/9', '/5']);
  expect((await plan('RULE DELETE THRESHOLD(90,80) SIZE(10)', files, { pools })).paths).toEqual(['/9']);
});

test('LIMIT passes over a file that does not fit and goes on with smaller ones', async () => {
  const files = [20, 15, 10].map((kballoc) => file(`/${kballoc}`, { kballoc }));
  const text = "RULE MIGRATE TO POOL 'slow' LIMIT(80) WEIGHT(KB_ALLOCATED)";
  const { deeds, pools, notes } = await plan(text, files, { pools: { slow: [100, 50] } });
  expect(deeds).toEqual(['move /20', 'move /10']);
  expect(pools.map(({ usedAfter }) => usedAfter / 1024)).toEqual([15, 80]);
  expect(notes).toEqual([expect.stringContaining('1 file for which the target pool has no room')]);
  await expect(plan(text, files)).rejects.toThrow("the size of the pool 'slow' is not known");
});

test('a group pool gives its first member to the heaviest files', async () => {
  const text = `RULE GROUP POOL 'all' IS 'fast' LIMIT(50) THEN 'slow'
    RULE MIGRATE FROM POOL 'all' TO POOL 'all' WEIGHT(FILE_HEAT)`;
  const at = (pool, heat) => file(`/${pool}-${heat}`, { pool, heat, kballoc: 25 });
  const { deeds, pools } = await plan(text, [at('fast', 1), at('fast', 8), at('slow', 9), at('slow', 0)], {
    pools: { fast: [100], slow: [100] },
  });
  expect(deeds).toEqual(['move /slow-9', 'move /fast-1']);
  expect(pools.map(({ percentAfter }) => percentAfter)).toEqual([50, 50]);
});

describe('space freed', () => {
  const MIGRATE = `${ARCHIVE}RULE MIGRATE TO POOL 'tape'`;
  const linked = ['/one/a', '/one/b', '/two/c'].map((path) =>
    file(path, { inode: 77, nlink: 3, kballoc: GIB_KB, tld: path.split('/')[1] }),
  );

  test.each([
    ['with link counts', linked, {}],
    ['without them', linked.map((each) => ({ ...each, nlink: null })), without('nlink')],
  ])('three names of one file are one migration, %s', async (_, files, options) => {
    const { paths, rules, tlds, pools } = await plan(MIGRATE, files, options);
    expect(paths).toEqual(['/one/a']);
    expect(rules).toMatchObject([
      { files: 1, bytes: 2 ** 30, freedBytes: 2 ** 30, matched: { files: 3, bytes: 2 ** 30 } },
    ]);
    expect(tlds).toMatchObject([{ tld: 'one' }]);
    expect(pools).toMatchObject([{ usedBefore: 2 ** 30, usedAfter: 0 }]);
  });

  test('a deletion frees a hard-linked file only with its last name', async () => {
    expect((await plan("RULE DELETE WHERE NAME <> 'c'", linked)).rules).toMatchObject([
      { files: 2, bytes: 2 ** 30, freedBytes: 0 },
    ]);
    expect((await plan('RULE DELETE', linked)).rules).toMatchObject([
      { files: 3, bytes: 2 ** 30, freedBytes: 2 ** 30 },
    ]);
  });

  test('a file whose other names lie outside the snapshot is not freed, and its neighbours by inode are', async () => {
    const files = [linked[0], file('/near', { inode: 78 }), file('/reused', { inode: 78, generation: 2, nlink: null })];
    const { rules, pools } = await plan('RULE DELETE', files);
    expect([rules[0].freedBytes, pools[0].usedAfter]).toEqual([2 * 8192, 2 ** 30]);
  });

  test('a sparse file of 1 TiB frees nothing', async () => {
    const { rules } = await plan(MIGRATE, [file('/sparse', { size: 2 ** 40, kballoc: 0 })]);
    expect(rules).toMatchObject([{ files: 1, bytes: 2 ** 40, freedBytes: 0 }]);
  });

  test('a sparse file, a stub and a file kept in its inode are told apart', async () => {
    const empty = (path, size, misc) => file(path, { kballoc: 0, size, misc });
    const files = [
      empty('/sparse', 2 ** 30, 'FAu'),
      empty('/stub', 2 ** 30, 'FMV'),
      empty('/tiny', 100, 'FAu'),
      file('/copied', { misc: 'FM' }),
    ];
    const { chosen, rules } = await plan(shipped('list-by-hsm-state'), files);
    expect(chosen.map(({ rule, path }) => `${rules[rule].name} ${path}`).join()).toBe(
      'resident /sparse,resident /tiny,premigrated /copied,migrated /stub',
    );
    expect((await plan(recallPolicy(''), files)).paths).toEqual(['/stub']);
  });
});

test.each([
  ['FILE_HEAT > 1', /1:21: The rule needs FILE_HEAT \(the column heat\), which this snapshot does not have/],
  ["XATTR('user.tag') IS NULL", /XATTR\('user.tag'\), which a snapshot does not have/],
  ["XATTR('dmapi.APXguuid') = 'x'", /which a snapshot does not have/],
  ['FALSE AND EXPIRATION_TIME > CURRENT_TIMESTAMP', /Only GPFS can evaluate EXPIRATION_TIME/],
  ['FILE_SIZE > MIN_BYTES', /Pass -M MIN_BYTES=VALUE/],
  [
    'TRUE AND FILE_SIZE * 9223372036854775807 > 1',
    /1:62: FILE_SIZE \* 9223372036854775807 > 1 cannot be evaluated: Overflow/,
  ],
])('%s is an error, never an empty plan', async (condition, message) => {
  await expect(matching(condition, [file('/a')], without('heat'))).rejects.toThrow(message);
});

test('figures that rest on a missing column are null, and a note says why', async () => {
  const { rules, notes } = await plan('RULE DELETE', [file('/a', { kballoc: null, size: 5 })], without('kballoc'));
  expect(rules).toMatchObject([{ files: 1, bytes: 5, freedBytes: null }]);
  expect(notes).toEqual(['The snapshot has no column kballoc, so the space freed is not known.']);
});

test('an explanation gives the verdict and the condition that failed, with its values', async () => {
  const files = [...aged(3, { kballoc: 20_000 }), file('/fs/new', { kballoc: 2000, access: daysAgo(180) })];
  const explain = async (path) =>
    (await plan(COLD_POLICY, files, { pools: { system: [100_000, 90_000] }, explain: path })).explanation;
  expect((await explain('/fs/0')).verdicts).toMatchObject([
    { action: 'migrate', reason: 'Chosen to migrate by the rule to_cloud, with the weight 900.' },
  ]);
  expect((await explain('/fs/1')).verdicts).toMatchObject([
    { action: null, reason: expect.stringContaining('files of greater weight') },
  ]);
  const { conditions } = (await explain('/fs/new')).rules[0];
  expect(conditions.filter(({ holds }) => !holds)).toMatchObject([
    { values: { 'DAYS(CURRENT_TIMESTAMP) - DAYS(ACCESS_TIME)': '180' } },
  ]);
  await expect(explain('/fs/absent')).rejects.toThrow('is not in the snapshot');
});

test('the shipped policies choose what they say', async () => {
  const big = { kballoc: 5000 };
  const files = [
    file('/fs/cold', big),
    file('/fs/fresh', { ...big, modify: daysAgo(1) }),
    file('/fs/unpacked', { change: daysAgo(1) }),
    file('/fs/.snapshots/1/cold', big),
    ...['/fs/lab_1/a', '/fs/labX1/a', '/fs/lab_10/a'].map((path) => file(path, { misc: 'FMVX' })),
  ];
  const deeds = async (name, options) => (await plan(shipped(name), files, options)).deeds;
  const pools = { system: [1_000_000, 900_000] };
  expect(await deeds('migrate-cold-files', { pools })).toEqual(['migrate /fs/cold']);
  expect(await deeds('migrate-cold-files', { pools, macros: { COLD_DAYS: '400' } })).toEqual([]);
  expect(await deeds('premigrate')).toEqual(['premigrate /fs/cold']);
  expect(await deeds('preview-scratch-purge')).toEqual(['list /fs/cold']);
  expect(await deeds('recall-tree', { macros: { TREE: '/fs/lab_1' } })).toEqual(['recall /fs/lab_1/a']);
  await expect(deeds('recall-tree')).rejects.toThrow('Pass -M TREE=VALUE');
});

test('choosing is exact across pages of candidates, in less memory than they take', async () => {
  const policy = parsePolicy('RULE DELETE THRESHOLD(90,5) WEIGHT(INODE)', 'test.pol');
  const poolSizes = async () => new Map([['system', { size: 1_200_000 * 1024, source: 'option' }]]);
  const files = `(SELECT files.* REPLACE (range::UBIGINT AS inode, '/fs/' || repeat('x', 60) || range AS path) FROM range(1200000), files)`;
  await withDuckDb(
    async (db) => {
      await loadFiles(db, [file('/a', { kballoc: 1 })]);
      const made = await makePlan(db, {
        policy,
        files,
        scope: { now: NOW, attributes: ATTRIBUTES },
        detail: 'files',
        poolSizes,
      });
      expect(made.summary.rules).toMatchObject([{ files: 1_140_000 }]);
      const { value } = await made.files().next();
      expect(value[0].inode).toBe(1_199_999n);
    },
    { memory: 160 << 20, threads: 1 },
  );
});
