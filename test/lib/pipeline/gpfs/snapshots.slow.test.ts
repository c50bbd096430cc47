// A run's own GPFS snapshot, with stand-ins for GPFS's commands.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { clearAbandoned, releaseSnapshot } from '../../../../lib/pipeline/gpfs/snapshots/release.js';
import { takeSnapshot } from '../../../../lib/pipeline/gpfs/snapshots/take.js';
import { loadRun } from '../../../../lib/pipeline/run/run.js';
import { requireSnapshot } from '../../../../lib/store/snapshot/catalog.js';
import { ilm, ilmJson } from '../../../helpers/cli.js';
import { failureOf, startUp, until, writeSite, writeTree } from '../../../helpers/cluster.js';
import { standInGpfs, standInSnapshots } from '../../../helpers/gpfs.js';
import { newData, query, scan } from '../../../helpers/pipeline.js';
import { finishScan, openScan } from '../../../helpers/scans.js';
import { makeFolder, removeFolder, scratch } from '../../../helpers/scratch.js';

const HOLDER = { workflowId: 'w', runId: 'r' };
const FILES = { 'labs/ana/a': 'one', 'labs/bo/b c': 'two', 'top/t': 'three' };
const ended = async () => true;

function makeGpfs(folder, { below = '', filesets = {}, ...layout } = {}) {
  const mount = writeTree(join(folder, 'fs1'), FILES);
  const linked = Object.entries(filesets).map(([name, path]) => ({
    name,
    path: join(mount, path),
    isIndependent: true,
  }));
  const bin = join(folder, 'bin');
  const gpfs = { ...standInGpfs(bin), ...standInSnapshots(bin, mount, { filesets: linked, ...layout }) };
  const devices = { fs: { path: join(mount, below), gpfs_device: 'fs1', gpfs_snapshot: true } };
  return { mount, gpfs, site: { gpfs: gpfs.settings, slurm: { enabled: false }, devices } };
}

async function setUp(layout, input) {
  const { mount, gpfs, site } = makeGpfs(scratch(), layout);
  const context = { data: await newData(), site };
  const run = openScan(context, 'fs', input);
  const take = () => takeSnapshot(context, run.id, HOLDER);
  return { mount, gpfs, context, run, take, release: () => releaseSnapshot(context, run.id) };
}

const RENAMED = { globalFolder: '.all', filesetFolder: '.own' };

test.each([
  ['a file system', {}, /^fs1$/, undefined],
  ['a directory, under a renamed folder', { below: 'labs', ...RENAMED }, /\/fs1\/\.all\/ilm-[^/]+\/labs$/, undefined],
  ['a fileset', { below: 'labs', filesets: { labs: 'labs' }, ...RENAMED }, /\/labs\/\.own\/ilm-[^/]+$/, 'labs'],
  ['a fileset with another inside', { below: 'labs', filesets: { labs: 'labs', bo: 'labs/bo' } }, /\/labs$/, undefined],
])('%s is listed as it was at one instant, under its live paths', async (_, layout, target, fileset) => {
  const { mount, gpfs, context, run, take, release } = await setUp(layout);
  await take();
  const after = new Date().toISOString();
  const [{ name, ...snapshot }] = gpfs.snapshots();
  expect(snapshot.fileset).toBe(fileset);
  rmSync(join(mount, 'labs/ana/a'));
  const { acq, warnings } = await finishScan(context, run);
  expect(warnings).toEqual([]);
  expect(gpfs.calls()).toMatchObject([{ target: expect.stringMatching(target), '-S': name }]);
  const wanted = Object.keys(FILES).filter((path) => path.startsWith(layout.below ?? ''));
  expect(await query(context.data, 'SELECT path FROM files ORDER BY path')).toEqual(
    wanted.map((path) => ({ path: join(mount, path) })),
  );
  expect(requireSnapshot(context.data, 'fs', acq).startedAt < after).toBe(true);
  expect(await release()).toEqual([]);
  expect([gpfs.snapshots(), readdirSync(join(context.data, 'gpfs-snapshots'))]).toEqual([[], []]);
});

test('the built-in scanner leaves null what only GPFS knows, and says so', async () => {
  const { context, run, take } = await setUp({}, { gpfs: false });
  await take();
  const { warnings } = await finishScan(context, run);
  expect(warnings).toEqual([expect.stringContaining("cannot read GPFS's pool, fileset, heat, misc")]);
  expect(await query(context.data, 'SELECT DISTINCT pool, fileset, heat, misc FROM files')).toEqual([
    { pool: null, fileset: null, heat: null, misc: null },
  ]);
});

test('elsewhere it gives X for an immutable file', async ({ skip }) => {
  const root = writeTree(scratch(), { locked: '', plain: '' });
  const chattr = (change) => spawnSync('chattr', [change, join(root, 'locked')]).status;
  if (chattr('+i') !== 0) skip('chattr +i needs root, and a file system that has the flag');
  const data = await newData();
  await scan(data, root).finally(() => chattr('-i'));
  expect(await query(data, 'SELECT misc FROM files ORDER BY path')).toEqual([{ misc: 'FX' }, { misc: 'F' }]);
});

test('a list policy is tried again with --allow-scan-on-remote, and one that acts is not', async () => {
  const { gpfs, context, run, mount } = await setUp();
  gpfs.setFault('remote');
  expect(await finishScan(context, run)).toMatchObject({ files: 3 });
  const policy = join(writeTree(join(mount, '..'), { 'own.pol': 'RULE DELETE' }), 'own.pol');
  const acting = openScan(context, 'fs', { policy, action: 'yes' });
  expect(acting.scan.takesGpfsSnapshot).toBe(false);
  await expect(finishScan(context, acting)).rejects.toThrow('add --allow-scan-on-remote to gpfs.options');
  expect(gpfs.calls().map((call) => '--allow-scan-on-remote' in call)).toEqual([false, true, false]);
});

test('a policy that tests paths is applied to the live ones', async () => {
  const policy = join(writeTree(scratch(), { p: "RULE LIST 'l' WHERE PATH_NAME NOT LIKE '%/.snapshots/%'" }), 'p');
  const { gpfs, context, run, take } = await setUp({}, { policy });
  await take();
  expect(gpfs.snapshots()).toEqual([]);
  expect(loadRun(context.data, run.id).scan.warnings).toEqual([expect.stringContaining('live files were scanned')]);
});

test('a retry adopts the snapshot of an attempt that died', async () => {
  const { gpfs, take, release } = await setUp({ faults: { mmcrsnapshot: 'killed' } });
  await expect(take()).rejects.toThrow('SIGKILL');
  await take();
  await take();
  expect(gpfs.commands('mmcrsnapshot')).toHaveLength(1);
  await release();
  expect(gpfs.snapshots()).toEqual([]);
});

test('a snapshot that had the name first is not scanned or deleted, nor is one that took it later', async () => {
  const { gpfs, take, release } = await setUp({ faults: { mmcrsnapshot: 'clash' } });
  await take();
  const [foreign, own] = gpfs.snapshots();
  expect([foreign.isForeign, own.isForeign]).toEqual([true, false]);
  gpfs.change({ snapshots: [foreign, { ...own, id: 99 }] });
  expect(await release()).toEqual([]);
  expect(gpfs.commands('mmdelsnapshot')).toEqual([]);
});

test("another data directory's snapshots stay, even for a copy of it, and old ones are named", async () => {
  const old = { name: 'ilm-20200101T000000Z-0123456789abcdef', id: 3, status: 'Valid' };
  const { gpfs, context, run, take } = await setUp({ snapshots: [old] });
  await take();
  expect(loadRun(context.data, run.id).scan.warnings).toEqual([expect.stringContaining(old.name)]);
  const copy = join(scratch(), 'data');
  cpSync(context.data, copy, { recursive: true });
  await clearAbandoned({ ...context, data: copy }, ended);
  await clearAbandoned(context, async () => false);
  expect(gpfs.snapshots()).toHaveLength(2);
  await clearAbandoned(context, ended);
  expect(gpfs.snapshots()).toEqual([old]);
});

test.each([
  ['error', 'Unable to quiesce'],
  ['invalid', 'as Invalid'],
])('a snapshot that ends in "%s" fails the run, and leaves nothing', async (fault, words) => {
  const { gpfs, context, take, release } = await setUp({ faults: { mmcrsnapshot: fault } });
  await expect(take()).rejects.toThrow(words);
  await release();
  expect([gpfs.snapshots(), readdirSync(join(context.data, 'gpfs-snapshots'))]).toEqual([[], []]);
});

test('a snapshot that is deleted under the run fails it', async () => {
  const { context, run, take, release } = await setUp();
  await take();
  await release();
  await expect(finishScan(context, run)).rejects.toThrow('is gone');
});

test('after kill -9 and after Ctrl-C, the same command scans the same snapshot and deletes it', async () => {
  const folder = scratch();
  const { mount, gpfs, site } = makeGpfs(folder, { snapshots: [{ name: 'nightly', id: 3, status: 'Valid' }] });
  const env = writeSite(folder, { ...site, temporal: { heartbeat_seconds: 2 } });
  const args = ['run', 'fs', '--no-report', '--skip-quotas', '--threads=1'];
  const stopWhileScanning = async (signal) => {
    const before = gpfs.calls().length;
    const run = ilm(args, { env });
    await until(() => run.exitCode !== null || gpfs.calls().length > before);
    run.kill(signal);
    return await run;
  };
  gpfs.setFault('hang');
  expect((await stopWhileScanning('SIGKILL')).signal).toBe('SIGKILL');
  const [, { name }] = gpfs.snapshots();
  expect((await stopWhileScanning('SIGINT')).stderr).toContain(`The GPFS snapshot ${name} of fs1 stays`);
  gpfs.setFault('');
  rmSync(join(mount, 'top/t'));
  expect(await ilmJson(args, { env })).toMatchObject({ files: 3, used: { source: `GPFS snapshot ${name}` } });
  expect(gpfs.commands('mmcrsnapshot')).toHaveLength(1);
  expect(gpfs.snapshots()).toMatchObject([{ name: 'nightly' }]);
  expect(readdirSync(join(folder, 'data/gpfs-snapshots'))).toEqual([]);
});

describe('the workflow', () => {
  let [folder, gpfs, up] = [];
  const start = () => up.start('lifecycle', { device: 'fs', report: false });

  async function startHanging() {
    gpfs.setFault('hang');
    const before = gpfs.calls().length;
    const handle = await start();
    await until(() => gpfs.calls().length > before);
    expect(gpfs.snapshots()).toHaveLength(1);
    return handle;
  }

  beforeAll(async () => {
    folder = makeFolder();
    const made = makeGpfs(folder);
    gpfs = made.gpfs;
    up = await startUp(writeSite(folder, { ...made.site, temporal: { heartbeat_seconds: 2 } }));
  });

  afterAll(async () => {
    await up?.stop();
    removeFolder(folder);
  });

  test('deletes its snapshot after a failure, a cancellation and a termination', async () => {
    gpfs.setFault('error');
    expect(await failureOf(start())).toContain('mmapplypolicy failed');
    expect(gpfs.snapshots()).toEqual([]);

    const cancelled = await startHanging();
    await cancelled.cancel();
    await expect(cancelled.result()).rejects.toThrow();
    expect(gpfs.snapshots()).toEqual([]);

    await (await startHanging()).terminate();
    await until(() => gpfs.snapshots().length === 0);
    expect(gpfs.commands('mmdelsnapshot')).toHaveLength(3);
  });

  test('warns of a snapshot that it could not delete, and the next run deletes that too', async () => {
    gpfs.setFault('');
    gpfs.change({ faults: { mmdelsnapshot: 'error' } });
    const { files, alerts, used } = await (await start()).result();
    const [{ name }] = gpfs.snapshots();
    expect([files, used.source]).toEqual([3, `GPFS snapshot ${name}`]);
    expect(alerts).toEqual([expect.stringContaining(`mmdelsnapshot fs1 ${name}`)]);

    gpfs.change({ faults: {} });
    expect(await (await start()).result()).toMatchObject({ sinceReplaced: { created: '0', deleted: '0' } });
    expect(gpfs.snapshots()).toEqual([]);
  });
});
