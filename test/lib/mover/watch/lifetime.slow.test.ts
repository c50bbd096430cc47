import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import { getXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { requireLocal } from '../../../../lib/mover/watch/file-systems.js';
import { openTree } from '../../../../lib/mover/watch/watch.js';
import { BIN, cleanEnv, ilm } from '../../../helpers/cli.js';
import { modeOf, rootTest, stateOf, withoutRoot } from '../../../helpers/mover.js';
import { until } from '../../../helpers/processes.js';
import { scratch } from '../../../helpers/scratch.js';
import {
  asRoot,
  asUser,
  follow,
  hashFrom,
  heldBack,
  kill,
  REFUSED,
  userHash,
  watchSite,
} from '../../../helpers/watch.js';

const allEnded = (site) => until(() => site.running().length === 0);

rootTest.each(['SIGTERM', 'SIGINT', 'SIGHUP'])('%s seals the stubs again, and leaves no process', async (signal) => {
  const site = watchSite();
  const [file, deleted] = [await site.stub('f'), await site.stub('deleted')];
  const watcher = await site.watch();
  await asUser('chmod', 640, file);
  fs.rmSync(deleted);
  expect(await watcher.stop(signal)).toMatchObject({ exitCode: 0, sealed: 1 });
  await allEnded(site);
  expect([modeOf(file), fs.readdirSync(site.stateFolder)]).toEqual([0, []]);
  expect(await userHash(file)).toMatch(/Permission denied/);
  await site.recall(file);
  expect(modeOf(file)).toBe(0o640);
});

rootTest(
  'after kill -9 of its whole process group readers wait, and only a restart that sees the holder serves them',
  async () => {
    const site = watchSite();
    const files = [await site.stub('a'), await site.stub('b'), await site.stub('c')];
    const resident = site.own('resident');
    const killed = await site.watch();
    process.kill(-killed.pid, 'SIGKILL');
    await killed.ended();
    for (const signal of ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGCONT']) process.kill(killed.holder, signal);
    const readers = [asUser('sha256sum', files[0]), asRoot('sha256sum', files[1])];
    await Promise.all(readers.map(heldBack));
    expect(await userHash(resident)).toBe(site.hash('resident'));
    const apart = [
      '-pf',
      '--mount-proc',
      '--kill-child',
      process.execPath,
      BIN,
      'watch',
      site.data,
      '--seal',
      '--state',
      site.stateFolder,
    ];
    const blind = await execa('unshare', apart, { reject: false });
    expect([blind.exitCode, blind.stderr]).toEqual([1, expect.stringContaining('cannot be seen from here')]);
    const watcher = await site.watch();
    expect((await Promise.all(readers)).map(hashFrom)).toEqual([site.hash('a'), site.hash('b')]);
    expect(await watcher.stop()).toMatchObject({ exitCode: 0, recalled: 2, sealed: 1 });
    await allEnded(site);
  },
);

rootTest('a killed holder is replaced, so that the watcher can be killed next', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  const killed = await site.watch();
  kill(killed.holder);
  await until(() => killed.logged(/has been replaced/).length > 0);
  await killed.stop('SIGKILL');
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  await site.watch();
  expect(hashFrom(await reader)).toBe(site.hash('f'));
});

rootTest('--seal ends what a killed watcher left: its readers get an error and its stubs are sealed', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  await (await site.watch()).stop('SIGKILL');
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  const { exitCode, stdout } = await ilm(['watch', site.data, '--seal', '--state', site.stateFolder]);
  expect([exitCode, stdout]).toEqual([0, `${site.data}: 0 recalled, 1 open refused, 1 stub sealed.`]);
  expect(hashFrom(await reader)).toMatch(REFUSED);
  expect([modeOf(file), stateOf(file)]).toEqual([0, 'migrated']);
  await allEnded(site);
});

rootTest('after the marks are lost, as in a power cut, a start guards even a stub that left the tree', async () => {
  const site = watchSite();
  const [file, moved] = [await site.stub('f'), join(site.root, 'moved')];
  await site.stub('moved');
  const killed = await site.watch();
  fs.renameSync(site.path('moved'), moved);
  await killed.stop('SIGKILL');
  kill(killed.holder);
  await allEnded(site);
  fs.appendFileSync(join(site.stateFolder, fs.readdirSync(site.stateFolder)[0]), '0800000001');
  const watcher = await site.watch();
  expect(watcher.logged(/^Watching/)).toMatchObject([{ stubs: 2, tookOver: false }]);
  expect([await userHash(file), await userHash(moved)]).toEqual([site.hash('f'), site.hash('moved')]);
});

rootTest('a service manager keeps the marks when the watcher and its holder are both killed', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  const command = [process.execPath, BIN, 'watch', site.data, ...site.flags];
  const args = [packagePath('test/lib/mover/watch/service-manager.py'), join(site.root, 'notify'), ...command];
  const service = await follow(execa('python3', args, { env: cleanEnv, extendEnv: false, reject: false })).ready();
  const watcherPid = () => service.logged(/^Started/).at(-1).pid;
  await until(() => service.logged(/^Ready/).length === 1);
  process.kill(watcherPid(), 'SIGSTOP');
  for (const pid of [service.holder, watcherPid()]) kill(pid);
  await until(() => site.running().length === 1);
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  process.kill(service.pid, 'SIGUSR2');
  await service.ready(2);
  expect(hashFrom(await reader)).toBe(site.hash('f'));
  process.kill(watcherPid(), 'SIGTERM');
  expect((await service.ended()).exitCode).toBe(0);
  expect(service.logged(/^Stopped/)).toMatchObject([{ stored: 0 }]);
});

rootTest('a stub with a damaged record gives errors, and keeps its mark if it cannot be sealed', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  const watcher = await site.watch();
  const record = getXattr(file, 'trusted.ilm.stub');
  setXattr(file, 'trusted.ilm.stub', Buffer.from('damaged'));
  expect(await userHash(file)).toMatch(REFUSED);
  expect(await watcher.stop()).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('1 stub could not be sealed'),
  });
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  setXattr(file, 'trusted.ilm.stub', record);
  await site.watch();
  expect(hashFrom(await reader)).toBe(site.hash('f'));
});

rootTest('wrong input is refused with a remedy, and nothing is left running', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  const open = join(site.root, 'open');
  fs.mkdirSync(open);
  fs.chmodSync(open, 0o777);
  const cases = [
    [[site.path('gone')], /gone: no such file or directory/],
    [[file], /f is not a directory/],
    [[''], /empty name/],
    [['/proc'], /\/proc is on a file system .* not known to be local/],
    [[site.data, '--timeout', '0'], /--timeout.*from 1 to/],
    [[site.data, '--config-file', join(site.root, 'none.conf')], /none\.conf/],
    [[site.data, '--state', open], /only root can write/],
  ];
  for (const [args, message] of cases) {
    const { exitCode, stderr } = await ilm(['watch', ...site.flags, ...args.map(String)]);
    expect([exitCode, stderr]).toEqual([1, expect.stringMatching(message)]);
  }
  expect([site.running(), modeOf(file)]).toEqual([[], 0]);
  await site.watch();
  expect((await site.start().ended()).stderr).toContain('is already watched');
  expect(await userHash(file)).toBe(site.hash('f'));
});

test('it needs root', async () => {
  const folder = scratch();
  await expect(withoutRoot(folder, async () => openTree(Buffer.from(folder)))).rejects.toThrow(/needs root/);
});

test.each([
  ['NFS', 0x6969, /only premigrate/],
  ['SMB', 0xfe534d42, /only premigrate/],
  ['Lustre', 0x0bd00bd0, /only premigrate/],
  ['FUSE', 0x65735546, /only premigrate/],
  ['GPFS', 0x47504653, /Ngenea/],
])('%s is refused, as other nodes would bypass the watcher', (name, magic, remedy) => {
  expect(() => requireLocal('/data', magic)).toThrow(`/data is on ${name}, a network file system: other nodes`);
  expect(() => requireLocal('/data', magic)).toThrow(remedy);
});

test('the unit is ready before logins and cron, and spares the holder', () => {
  const unit = fs.readFileSync(packagePath('infra/systemd/ilm-watch@.service'), 'utf8');
  const values = (key) => [...unit.matchAll(new RegExp(`^${key}=(.*)`, 'gm'))].flatMap(([, text]) => text.split(' '));
  expect(values('Before')).toEqual(
    expect.arrayContaining(['systemd-user-sessions.service', 'cron.service', 'crond.service']),
  );
  expect(['Type', 'KillMode', 'FileDescriptorStoreMax', 'Restart'].flatMap(values)).toEqual([
    'notify',
    'process',
    '1',
    'always',
  ]);
});
