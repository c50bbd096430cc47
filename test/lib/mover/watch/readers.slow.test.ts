import * as fs from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ilm, ilmJson } from '../../../helpers/cli.js';
import { holds, modeOf, rootTest, sha, stateOf } from '../../../helpers/mover.js';
import { removeFolder, scratch } from '../../../helpers/scratch.js';
import {
  asRoot,
  asUser,
  callAsUser,
  hashFrom,
  markedInodes,
  REFUSED,
  shown,
  userHash,
  watchSite,
} from '../../../helpers/watch.js';

const [major, minor] = release().split('.').map(Number);
const hasLinux = (wanted) => major * 100 + minor >= wanted;

rootTest('sha256sum of a stub by an ordinary user gives the original hash', async () => {
  const site = watchSite();
  const file = await site.stub('a/f');
  const { mtimeNs } = fs.statSync(file, { bigint: true });
  expect(await userHash(file)).toMatch(/Permission denied/);
  const watcher = await site.watch();
  expect(await userHash(file)).toBe(site.hash('a/f'));
  expect([stateOf(file), modeOf(file)]).toEqual(['premigrated', 0o644]);
  expect(fs.statSync(file, { bigint: true }).mtimeNs).toBe(mtimeNs);
  expect(watcher.logged(/^Recalled/)).toMatchObject([{ path: String(file), bytes: 200_000 }]);
  expect(await watcher.stop()).toMatchObject({ exitCode: 0, recalled: 1, refused: 0, sealed: 0, faults: 0 });
});

rootTest('only stubs are marked, one by one, and they show their real mode', async () => {
  const site = watchSite();
  const modes = [0o644, 0o600, 0o444, 0o2750];
  const odd = Buffer.from('-odd\n\xff', 'latin1');
  const stubs = await Promise.all(modes.map((mode, at) => site.stub(at ? `d/${at}` : odd, undefined, mode)));
  await site.premigrate(site.own('premigrated'));
  site.own('resident');
  const outside = await watchSite().stub('f');
  fs.symlinkSync(outside, site.path('link'));
  fs.symlinkSync(join(String(outside), '..'), site.path('folder-link'));
  const watcher = await site.watch();
  const inodes = (files) => files.map((file) => fs.statSync(file).ino).sort();
  expect(markedInodes(watcher)).toEqual(inodes(stubs));
  expect([...stubs, outside].map(modeOf)).toEqual([...modes, 0]);
  expect(stubs.map(stateOf)).toEqual(modes.map(() => 'migrated'));
  await userHash(stubs[1]);
  expect(markedInodes(watcher)).toEqual(inodes(stubs.toSpliced(1, 1)));
});

rootTest('a failed recall gives every reader an error, and the next open tries again', async () => {
  const site = watchSite();
  const [missing, corrupt] = [await site.stub('missing'), await site.stub('corrupt')];
  fs.renameSync(site.object('missing'), site.object('away'));
  fs.writeFileSync(site.object('corrupt'), site.content('other'));
  const watcher = await site.watch();
  for (const file of [missing, corrupt]) {
    expect(await userHash(file)).toMatch(REFUSED);
    expect(hashFrom(await asRoot('sha256sum', file))).toMatch(REFUSED);
    expect(stateOf(file)).toBe('migrated');
  }
  fs.renameSync(site.object('away'), site.object('missing'));
  expect(await userHash(missing)).toBe(site.hash('missing'));
  expect([watcher.logged(/is missing/).length, watcher.logged(/is corrupt/).length]).toEqual([2, 2]);
  expect(await watcher.stop()).toMatchObject({ recalled: 1, refused: 4, sealed: 1 });
});

rootTest('writes, truncation, mmap and exec all meet the content', async () => {
  const site = watchSite();
  const names = ['append', 'replace', 'shorten', 'map', 'chmod'];
  const [append, replace, shorten, map, chmod] = await Promise.all(names.map((name) => site.stub(name)));
  const program = await site.stub('echo', fs.readFileSync('/bin/echo'), 0o755);
  const watcher = await site.watch();
  await asUser('sh', '-c', 'printf more >>"$1"; printf new >"$2"', 'sh', append, replace);
  await asUser('truncate', '-s', 1000, shorten);
  expect((await callAsUser('mmap', map)).stdout).toBe(site.hash('map'));
  const runs = await Promise.all(Array.from({ length: 12 }, () => asUser(String(program), 'ran')));
  expect(runs.map(({ stdout, shortMessage }) => shortMessage ?? stdout)).toEqual(runs.map(() => 'ran'));
  await asUser('chmod', 600, chmod);
  expect([await userHash(chmod), modeOf(chmod)]).toEqual([site.hash('chmod'), 0o600]);
  await watcher.stop();
  expect(holds(append, Buffer.concat([site.content('append'), Buffer.from('more')]))).toBe(true);
  expect(holds(replace, Buffer.from('new'))).toBe(true);
  expect(holds(shorten, site.content('shorten').subarray(0, 1000))).toBe(true);
  expect(holds(map, site.content('map').fill('mapped', 0, 6))).toBe(true);
});

rootTest('truncate(2), which opens nothing, recalls first, or else leaves a file that gives errors', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  await site.watch();
  expect((await callAsUser('truncate', file, 1000)).exitCode).toBe(0);
  const isHeldBack = hasLinux(614) && fs.statfsSync(file).type !== 0x01021994;
  expect(await userHash(file)).toMatch(isHeldBack ? sha(site.content('f').subarray(0, 1000)) : REFUSED);
});

rootTest('on a file system without content events, opens recall and a truncated stub gives errors', async (context) => {
  if (!hasLinux(606)) context.skip('tmpfs has user attributes from Linux 6.6');
  const root = fs.mkdtempSync('/dev/shm/ilm-test-');
  onTestFinished(() => removeFolder(root));
  const site = watchSite(undefined, root);
  const [file, cut] = [await site.stub('f'), await site.stub('cut')];
  const watcher = await site.watch();
  await callAsUser('truncate', cut, 1000);
  expect(await userHash(file)).toBe(site.hash('f'));
  expect(await userHash(cut)).toMatch(REFUSED);
  expect(watcher.logged(/written to.*--keep-local/)).toHaveLength(1);
});

rootTest('a reader on a read-only mount of the tree, as in a container, gets the content', async () => {
  const site = watchSite();
  await site.stub('f');
  await site.watch();
  const script = 'mount --bind -o ro "$1" "$2" && setpriv --reuid 65534 sha256sum "$2/f"';
  const view = scratch();
  expect(hashFrom(await asRoot('unshare', '--mount', 'sh', '-c', script, 'sh', site.data, view))).toBe(site.hash('f'));
});

rootTest('renamed and hard-linked stubs stay guarded, also outside the tree', async () => {
  const site = watchSite();
  const [renamed, linked, left, unread] = await Promise.all(['a', 'b', 'c', 'd'].map((name) => site.stub(name)));
  const watcher = await site.watch();
  const outside = (name) => join(site.root, name);
  fs.renameSync(renamed, site.path('a2'));
  fs.linkSync(linked, outside('b2'));
  fs.renameSync(left, outside('c2'));
  fs.renameSync(unread, outside('d2'));
  const hashes = await Promise.all([site.path('a2'), outside('b2'), outside('c2')].map(userHash));
  expect(hashes).toEqual(['a', 'b', 'c'].map(site.hash));
  expect(await watcher.stop()).toMatchObject({ recalled: 3, sealed: 1 });
  expect(modeOf(outside('d2'))).toBe(0);
});

rootTest('stubs that are moved, linked or rebuilt into the tree are picked up', async () => {
  const site = watchSite();
  for (const name of ['away/moved', 'away/linked', 'away/folder/deep/f', 'lost']) await site.stub(name);
  const away = join(site.root, 'away');
  fs.renameSync(site.path('away'), away);
  fs.rmSync(site.path('lost'));
  await site.watch();
  fs.mkdirSync(site.path('new'));
  fs.renameSync(join(away, 'moved'), site.path('new/moved'));
  fs.linkSync(join(away, 'linked'), site.path('linked'));
  fs.renameSync(join(away, 'folder'), site.path('folder'));
  expect((await site.run('ngrecall', '--stub', site.path('lost'))).stderr).toBe('');
  const origins = {
    'new/moved': 'away/moved',
    linked: 'away/linked',
    'folder/deep/f': 'away/folder/deep/f',
    lost: 'lost',
  };
  for (const [name, origin] of Object.entries(origins)) {
    await shown(site.path(name));
    expect(await userHash(site.path(name))).toBe(site.hash(origin));
  }
});

rootTest('a stub whose arrival was lost in a flood of changes is still found', async () => {
  const site = watchSite();
  fs.renameSync(await site.stub('f'), join(site.root, 'f'));
  const noisy = site.own('noisy');
  const watcher = await site.watch();
  process.kill(watcher.pid, 'SIGSTOP');
  const limit = Math.min(60_000, Number(fs.readFileSync('/proc/sys/fs/fanotify/max_queued_events', 'utf8')));
  for (let at = 0; at <= limit; at++) fs.linkSync(noisy, site.path(`${at}`));
  fs.renameSync(join(site.root, 'f'), site.path('f'));
  process.kill(watcher.pid, 'SIGCONT');
  await shown(site.path('f'));
  expect(await userHash(site.path('f'))).toBe(site.hash('f'));
});

rootTest('scans and listings recall nothing', async () => {
  const site = watchSite();
  const file = await site.stub('a/f');
  const watcher = await site.watch();
  const data = ['--data', join(scratch(), 'data')];
  expect((await ilm(['run', site.data, '--no-report', ...data])).exitCode).toBe(0);
  expect(await ilmJson(['query', 'select size from files', ...data])).toEqual([{ size: 200_000 }]);
  expect((await ilm(['ngls', String(file)])).stdout).toContain('migrated');
  expect((await site.run('ngscan')).exitCode).toBe(0);
  const listing = await asUser('sh', '-c', 'ls -lR "$1" && du "$1" && find "$1" -size +1', 'sh', site.data);
  expect(listing.stdout).toMatch(/-rw-r--r-- .* 200000 /);
  expect(await watcher.stop()).toMatchObject({ recalled: 0, refused: 0, sealed: 1 });
});
