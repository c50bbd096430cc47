import { chmodSync, readdirSync, readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gpfsPools } from '../../../lib/policy/plan/gpfs-pools.js';
import { readPlanFile, writePlanFile } from '../../../lib/policy/plan/plan-file.js';
import { planPolicy, withPlan } from '../../../lib/policy/plan/plan-snapshot.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { manifestPath } from '../../../lib/store/snapshot/paths.js';
import { emptyScanReport } from '../../../lib/store/snapshot/scan-report.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData, scan } from '../../helpers/pipeline.js';
import { COLD_POLICY, micros, policyFile } from '../../helpers/policy.js';
import { scratch } from '../../helpers/scratch.js';

const ODD = Buffer.from('/data/project/b/odd\xc4\n', 'latin1');
const cold = (path, year, uid, inode) =>
  line(path, { inode, uid, size: 9_000_000, kballoc: 10_240, access: `${year}-01-01 00:00:00.000001` });

/** 90 MiB in the pool `fast`, of which three files of 10 MiB are cold. */
async function snapshot() {
  const data = await newData();
  const warm = line('/data/project/a/warm', { kballoc: 61_440, access: '2025-01-30 00:00:00.000000' });
  await ingest(data, [
    cold('/data/project/a/2022', 2022, 0, 11),
    cold('/data/project/a/2021', 2021, 0, 12),
    cold(ODD, 2020, 61_234, 2n ** 63n + 1n),
    warm,
  ]);
  return { data, args: ['plan', policyFile(COLD_POLICY), '--device', 'fs', '--data', data, '--now', '2025-02-01'] };
}

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

test('plan prints rules, tlds, owners and pools, and lists the exact paths in order', async () => {
  const { args } = await snapshot();
  const list = join(scratch(), 'chosen');
  const { stdout, exitCode } = await ilm([...args, '--pool-size', 'fast=100M', '--list', list]);
  expect(exitCode).toBe(0);
  expect(
    stdout
      .split('\n')
      .slice(1)
      .map((each) => each.replace(/ +/g, ' ')),
  ).toEqual([
    '',
    'rule action matched files size freed',
    'to_cloud migrate to CLOUD 3 2 17.2 MiB 20.0 MiB',
    '',
    'tld files size freed',
    'a 1 8.6 MiB 10.0 MiB',
    'b 1 8.6 MiB 10.0 MiB',
    '',
    'owner files size freed',
    'root 1 8.6 MiB 10.0 MiB',
    '61234 1 8.6 MiB 10.0 MiB',
    '',
    'pool size before after figures from',
    'fast 100.0 MiB 90.0 MiB (90.0%) 70.0 MiB (70.0%) --pool-size',
  ]);
  expect(readFileSync(list)).toEqual(Buffer.concat([ODD, Buffer.from('\0/data/project/a/2021\0')]));
});

test('the site file gives occupancy, --pool-size wins over it, and --explain gives reasons', async () => {
  const { args } = await snapshot();
  const config = ['--config', policyFile('[pools.fast]\nsize = "1G"\nused = "1000M"\n', scratch(), 'site.toml')];
  const [site, given, explained, unsized] = await Promise.all([
    ilmJson([...args, ...config]),
    ilmJson([...args, ...config, '--pool-size', 'fast=1G']),
    ilm([...args, ...config, '--explain', '/data/project/a/warm']),
    ilm(args),
  ]);
  expect(site).toMatchObject({
    acq: '2025-02-01',
    rules: [{ name: 'to_cloud', files: 3, bytes: 27_000_000 }],
    pools: [{ source: 'site file' }],
  });
  expect(given.rules[0].files).toBe(0);
  expect(explained.stdout).toMatch(
    /Not chosen: no rule matches it.*false +DAYS\(CURRENT_TIMESTAMP\) - DAYS\(ACCESS_TIME\) > 180/s,
  );
  expect([unsized.exitCode, unsized.stderr]).toEqual([1, expect.stringContaining('--pool-size fast=SIZE')]);
});

test('a scanned directory takes its occupancy from the live file system', async () => {
  const [data, root] = [await newData(), scratch()];
  writeFileSync(join(root, 'a'), 'x');
  await scan(data, root);
  const request = { policy: policyFile('RULE DELETE THRESHOLD(1,1)'), device: 'fs' };
  const [pool] = (await planPolicy({ data, site: { devices: {} } }, request)).pools;
  const { blocks, bfree, bavail } = statfsSync(root);
  expect(pool.source).toBe('file system');
  expect(pool.percentBefore).toBeCloseTo((100 * (blocks - bfree)) / (blocks - bfree + bavail), -1);
});

test('on GPFS the pools come from the mmdf in gpfs.bin, without the disks that hold only metadata', async () => {
  const { data } = await snapshot();
  const bin = scratch();
  const table = `mmdf:nsd:HEADER:version:reserved:reserved:nsdName:storagePool:diskSize:metadata:data:freeBlocks:
mmdf:poolTotal:HEADER:version:reserved:reserved:poolName:poolSize:freeBlocks:
mmdf:nsd:0:1:::m1:fast:900000:Yes:No:800000:
mmdf:nsd:0:1:::d1:fast:60000:Yes:Yes:4000:
mmdf:nsd:0:1:::d2:fast:40000:No:Yes:6000:
mmdf:poolTotal:0:1:::fast:1000000:810000:
mmdf:nsd:0:1:::m2:system:500:Yes:No:100:
mmdf:poolTotal:0:1:::system:500:100:
mmdf:poolTotal:0:1:::slow:4000:1000:`;
  chmodSync(policyFile(`#!/bin/sh\n[ "$*" = "fs1 -Y" ] && echo '${table}'\n`, bin, 'mmdf'), 0o755);
  expect(Object.fromEntries(await gpfsPools('fs1', { bin }))).toEqual({
    fast: { size: 102_400_000, used: 92_160_000, source: 'file system' },
    slow: { size: 4_096_000, used: 3_072_000, source: 'file system' },
  });
  expect((await gpfsPools('other', { bin })).size).toBe(0);
  const site = { devices: { fs: { path: bin, gpfs_device: 'fs1' } }, gpfs: { bin } };
  const { pools } = await planPolicy({ data, site }, { policy: policyFile(COLD_POLICY), device: 'fs' });
  expect(pools).toMatchObject([{ name: 'fast', percentBefore: 90 }]);
});

test('a built-in scan of GPFS refuses rules on pool and fileset, and warns of those on flags', async () => {
  const mount = { point: '/data', isMountPoint: true, type: 'gpfs', source: 'fs1', accessTimes: 'relatime' };
  const scannedBy = async (generation) => {
    const data = await newData();
    await ingest(data, [line('/data/project/a/b', { generation, pool: 'system' })]);
    const manifest = requireSnapshot(data, 'fs');
    writeFileSync(manifestPath(data, manifest), JSON.stringify({ ...manifest, scan: { ...emptyScanReport(), mount } }));
    return (text) => planPolicy({ data, site: { devices: {} } }, { policy: policyFile(text), device: 'fs' });
  };
  const [builtIn, gpfs] = [await scannedBy(0), await scannedBy(7)];
  for (const clause of [
    "FROM POOL 'sas'",
    "WHERE POOL_NAME <> 'sas'",
    "FOR FILESET ('keep')",
    "WHERE FILESET_NAME = 'a'",
  ])
    await expect(builtIn(`RULE EXCLUDE ${clause}`)).rejects.toThrow('the built-in scanner cannot read on GPFS');
  const immutable = "RULE EXCLUDE WHERE MISC_ATTRIBUTES LIKE '%X%'";
  expect((await builtIn(immutable)).caveats).toEqual([expect.stringContaining('tests flags such as M, V and X')]);
  expect((await builtIn("RULE LIST 'l' WHERE FILE_SIZE > 0")).caveats).toEqual([]);
  expect((await gpfs(`${immutable} RULE LIST 'l' FROM POOL 'sas'`)).caveats).toEqual([]);
});

test('a plan file holds what a mover needs, and can be read from any file on', async () => {
  const { data } = await snapshot();
  const path = join(scratch(), 'plan');
  const policy = policyFile(COLD_POLICY.replace('85,70,70', '85,70,0'));
  const request = { policy, device: 'fs', now: new Date('2025-02-01'), poolSizes: { fast: 100 << 20 } };
  const write = () =>
    withPlan({ data, site: { devices: {} } }, request, async (plan) => [plan.summary, await writePlanFile(plan, path)]);
  const [summary, written] = await write();
  expect(JSON.parse(JSON.stringify(summary))).toEqual(summary);
  expect(await write()).toEqual([summary, { files: 3, sha256: written.sha256 }]);
  const files = await collect(readPlanFile(path));
  expect(files.map(({ action }) => action)).toEqual(['migrate', 'migrate', 'premigrate']);
  expect(files[0]).toMatchObject({
    path: ODD,
    external: { name: 'CLOUD', opts: '--config-file=/etc/hsm/site.conf -v1' },
    inode: 2n ** 63n + 1n,
    size: 9_000_000n,
    access: micros('2020-01-01') + 1n,
    change: null,
  });
  expect(await collect(readPlanFile(path, files[0].next, files[1].next))).toEqual([files[1]]);
  await expect(collect(readPlanFile(policy))).rejects.toThrow('is not a plan');
});

test('a path in two lists is written once, and --rule narrows the list', async () => {
  const { data } = await snapshot();
  const folder = scratch();
  const args = [
    'plan',
    policyFile("RULE a LIST x WHERE NAME LIKE '202_' RULE b LIST y WHERE NAME IN ('2021', 'warm')"),
    '--data',
    data,
  ];
  await Promise.all([
    ilmJson([...args, '--list', `${folder}/all`]),
    ilmJson([...args, '--list', `${folder}/b`, '--rule', 'b']),
  ]);
  const names = (list) => readFileSync(join(folder, list), 'utf8').replaceAll('/data/project/a/', '');
  expect([names('all'), names('b')]).toEqual(['2021\x002022\0warm\0', '2021\0warm\0']);
});

test('an empty snapshot gives an empty plan', async () => {
  const data = await newData();
  await ingest(data, [], { allowEmpty: true });
  const { rules, pools } = await planPolicy(
    { data, site: { devices: {} } },
    { policy: policyFile(COLD_POLICY), device: 'fs' },
  );
  expect([rules[0].files, pools]).toEqual([0, []]);
});

test('a note says what the snapshot cannot show', async () => {
  const data = await newData();
  await ingest(data, [line('/data/project/a/file'), 'cut off'], { maxBadLines: 1 });
  const request = { policy: policyFile("RULE 'all' LIST 'l' DIRECTORIES_PLUS"), device: 'fs' };
  const { notes } = await planPolicy({ data, site: { devices: {} } }, request);
  expect(notes).toEqual([expect.stringContaining('shows no directories'), expect.stringContaining('lacks 1 entry')]);
});

test('a plan that is stopped throws, and leaves no plan file and no work files', async () => {
  const { data } = await snapshot();
  const [folder, stop] = [scratch(), new AbortController()];
  const request = {
    policy: policyFile("RULE LIST 'l'"),
    device: 'fs',
    signal: stop.signal,
    limits: { spillDir: folder },
  };
  const stopped = withPlan({ data, site: { devices: {} } }, request, (plan) => {
    stop.abort(new Error('enough'));
    return writePlanFile(plan, join(folder, 'plan'));
  });
  await expect(stopped).rejects.toThrow('enough');
  expect(readdirSync(folder)).toEqual([]);
});
