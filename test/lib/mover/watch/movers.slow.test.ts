import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { isWatched } from '../../../../lib/mover/watch/is-watched.js';
import { IS_ROOT, modeOf, rootTest, stateOf, troubles, withoutRoot } from '../../../helpers/mover.js';
import { until } from '../../../helpers/processes.js';
import { startRclone } from '../../../helpers/storage-servers.js';
import {
  asRoot,
  asUser,
  descriptorsOn,
  hashFrom,
  heldBack,
  markedInodes,
  REFUSED,
  shown,
  slowSite,
  userHash,
  watchSite,
} from '../../../helpers/watch.js';

let server = null;
beforeAll(async () => {
  if (IS_ROOT) server = await startRclone();
});
afterAll(() => server?.stop());

rootTest('ngmigrate makes stubs only while the tree is watched, and they are picked up', async () => {
  const site = watchSite();
  const [file, later] = [site.own('a/f'), site.own('later')];
  expect((await site.run('ngmigrate', file)).stderr).toContain('ilm watch does not guard this tree');
  const watcher = await site.watch();
  for (const flags of [[], ['--unwatched-stubs'], []]) {
    expect(await site.run('ngmigrate', ...flags, file)).toMatchObject({ exitCode: 0, stderr: '' });
    await shown(file);
    expect(await userHash(file)).toBe(site.hash('a/f'));
  }
  await watcher.stop('SIGKILL');
  expect((await site.run('ngmigrate', later)).stderr).toContain('ilm watch does not guard this tree');
});

rootTest('only paths in the tree count as watched, and only for root', async () => {
  const site = watchSite();
  const file = site.own('f');
  fs.mkdirSync(`${site.data}2`);
  fs.symlinkSync(`${site.data}2`, site.path('link'));
  const watcher = await site.watch();
  const paths = [file, site.data, site.path('not/yet'), site.root, `${site.data}2/f`, site.path('link/f'), '/'];
  const answers = await Promise.all(paths.map((path) => isWatched(Buffer.from(path))));
  expect(answers).toEqual([true, true, true, false, false, false, false]);
  await until(() => markedInodes(watcher).length === 0);
  expect((await asUser('test', '-w', '/run/ilm-watch')).exitCode).toBe(1);
  expect(await withoutRoot(`${site.data}2`, () => isWatched(file))).toBe(false);
});

rootTest.each([[[]], [['--unwatched-stubs']]])('a file is marked before ngmigrate %j frees it', async (flags) => {
  const site = await slowSite(server);
  const file = site.own('f');
  const watcher = await site.watch();
  const upload = site.stall('PUT');
  const migration = site.run('ngmigrate', ...flags, file);
  await upload.reached();
  expect([markedInodes(watcher), stateOf(file)]).toEqual([[fs.statSync(file).ino], 'resident']);
  process.kill(watcher.pid, 'SIGSTOP');
  upload.release();
  expect((await migration).exitCode).toBe(0);
  const backup = asRoot('sha256sum', file);
  await heldBack(backup);
  process.kill(watcher.pid, 'SIGCONT');
  expect(hashFrom(await backup)).toBe(site.hash('f'));
});

rootTest('a reader who comes during a migration gets the file, and other stubs are served meanwhile', async () => {
  const site = await slowSite(server);
  const [file, stub] = [site.own('f'), await site.stub('stub')];
  await site.watch();
  const upload = site.stall('PUT');
  const migration = site.run('ngmigrate', file);
  await upload.reached();
  // A stopped mover cannot give its lease up.
  migration.kill('SIGSTOP');
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  expect(await userHash(stub)).toBe(site.hash('stub'));
  expect(reader.exitCode).toBe(null);
  migration.kill('SIGCONT');
  expect(hashFrom(await reader)).toBe(site.hash('f'));
  upload.release();
  expect((await migration).stderr).toContain('another program opened it');
  expect([stateOf(file), modeOf(file)]).toEqual(['resident', 0o644]);
});

rootTest('ngmigrate and ngrecall pass the watcher, which recalls nothing for them', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  const watcher = await site.watch();
  expect((await site.run('ngmigrate', file)).stdout).toContain('1 unchanged');
  expect([stateOf(file), modeOf(file)]).toEqual(['migrated', 0o644]);
  expect((await site.run('ngrecall', file)).stdout).toContain('1 done');
  await until(() => markedInodes(watcher).length === 0);
  expect(await userHash(file)).toBe(site.hash('f'));
  expect(await watcher.stop()).toMatchObject({ recalled: 0, refused: 0 });
});

rootTest('a reader waits for ngrecall, and the watcher finishes the job if that is killed', async () => {
  const site = await slowSite(server);
  const file = await site.stub('f');
  const watcher = await site.watch();
  const download = site.stall('GET');
  const recall = site.run('ngrecall', file);
  await download.reached();
  const reader = asUser('sha256sum', file);
  await heldBack(reader);
  recall.kill('SIGKILL');
  await recall;
  download.release();
  expect(hashFrom(await reader)).toBe(site.hash('f'));
  expect(await watcher.stop()).toMatchObject({ recalled: 1 });
});

rootTest('many readers of one stub share one recall, though the first of them is killed', async () => {
  const site = await slowSite(server);
  const file = await site.stub('f');
  const watcher = await site.watch();
  const [download, before] = [site.stall('GET'), site.calls('GET')];
  const first = asUser('sha256sum', file);
  await download.reached();
  const readers = Array.from({ length: 30 }, () => asUser('sha256sum', file));
  await Promise.all(readers.map(heldBack));
  first.kill('SIGKILL');
  await first;
  download.release();
  expect((await Promise.all(readers)).map(hashFrom)).toEqual(readers.map(() => site.hash('f')));
  expect(site.calls('GET') - before).toBe(1);
  await until(() => descriptorsOn(watcher, file) === 0);
});

rootTest('a reader gets an error after the timeout, and the recall goes on', async () => {
  const site = await slowSite(server);
  const file = await site.stub('f');
  await site.watch('--timeout', '1');
  const download = site.stall('GET');
  expect(await userHash(file)).toMatch(REFUSED);
  download.release();
  await until(() => stateOf(file) === 'premigrated');
  expect(await userHash(file)).toBe(site.hash('f'));
});

rootTest('a kill in mid-recall gives that reader an error, and never the answer meant for another', async () => {
  const site = await slowSite(server);
  const [file, other] = [await site.stub('f'), await site.stub('other')];
  const killed = await site.watch();
  const download = site.stall('GET');
  const readers = Array.from({ length: 8 }, () => asUser('sha256sum', file));
  await download.reached();
  await until(() => descriptorsOn(killed, file) >= readers.length + 2);
  await killed.stop('SIGKILL');
  const waiting = asUser('sha256sum', other);
  await Promise.all([...readers, waiting].map(heldBack));
  download.release();
  await site.watch();
  for (const reader of readers) expect(hashFrom(await reader)).toMatch(REFUSED);
  expect([hashFrom(await waiting), await userHash(file)]).toEqual([site.hash('other'), site.hash('f')]);
});

rootTest('a stop in mid-recall gives the reader an error, and seals the stub', async () => {
  const site = await slowSite(server);
  const file = await site.stub('f');
  const watcher = await site.watch();
  const download = site.stall('GET');
  const reader = asUser('sha256sum', file);
  await download.reached();
  expect(await watcher.stop()).toMatchObject({ exitCode: 0, refused: 1, sealed: 1 });
  expect(hashFrom(await reader)).toMatch(REFUSED);
  expect([stateOf(file), modeOf(file)]).toEqual(['migrated', 0]);
  download.release();
  expect(troubles([await site.recall(file)])).toEqual([]);
});

rootTest('readers that race with migrations and recalls get the content or an error', async () => {
  const site = watchSite();
  const names = Array.from({ length: 12 }, (_, at) => `f${at}`);
  const files = names.map((name) => site.own(name));
  const watcher = await site.watch();
  const done = join(site.root, 'done');
  const loop = 'done=$1; shift; until [ -e "$done" ]; do for f; do sha256sum "$f"; sleep 0.003; done; done';
  const readers = [asUser, asRoot].map((run) => run('sh', '-c', loop, 'sh', done, ...files));
  const mover = site.open({ unwatchedStubs: false });
  const failures = [];
  while (watcher.logged(/^Recalled/).length < 100) {
    const outcomes = [...(await mover.migrate(files)), ...(await mover.recall(files.slice(0, 4)))];
    failures.push(...troubles(outcomes.filter(({ status }) => status === 'failed')));
  }
  fs.writeFileSync(done, '');
  const [user, root] = await Promise.all(readers);
  const lines = new Set([user, root].flatMap(({ stdout }) => stdout.split('\n')));
  const right = names.map((name) => `${site.hash(name)}  ${site.path(name)}`);
  expect([...lines].sort()).toEqual(right.sort());
  expect([failures, root.stderr, user.stderr.replace(/.*Permission denied\n?/g, '')]).toEqual([[], '', '']);
  expect(await watcher.stop()).toMatchObject({ exitCode: 0, refused: 0 });
});

rootTest('a rebuilt stub is marked by the time it has its name', async () => {
  const site = watchSite();
  const file = await site.stub('f');
  fs.rmSync(file);
  const watcher = await site.watch();
  const answers = [];
  const ask = async (path) => {
    const answer = await isWatched(path);
    answers.push([markedInodes(watcher).length, fs.existsSync(file)]);
    return answer;
  };
  const { session } = site.open({ unwatchedStubs: false, isWatched: ask });
  expect(troubles(await new Rebuild(session, { as: 'stub' }).paths([file]))).toEqual([]);
  expect(answers.at(-1)).toEqual([1, false]);
  await shown(file);
  expect(await userHash(file)).toBe(site.hash('f'));
});

rootTest('a mode without read permission, given to a watched stub, outlasts a restart and a recall', async () => {
  const site = watchSite();
  const modes = [0, 0o200, 0o040];
  const files = await Promise.all(modes.map((mode) => site.stub(`f${mode}`)));
  const watcher = await site.watch();
  for (const [at, file] of files.entries()) await asUser('chmod', modes[at].toString(8), file);
  await watcher.stop();
  await site.watch();
  expect(files.map(modeOf)).toEqual(modes);
  expect((await asRoot('sha256sum', ...files)).exitCode).toBe(0);
  expect([files.map(modeOf), files.map(stateOf)]).toEqual([modes, modes.map(() => 'premigrated')]);
});
