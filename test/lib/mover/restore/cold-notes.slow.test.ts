// A lifecycle rule has moved our own small objects to Glacier. The server ends a restore as soon as it is asked.
import { chmodSync, chownSync, existsSync, linkSync, lstatSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { getXattr, listXattrs, removeXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { importObjects } from '../../../../lib/mover/catalogue/import.js';
import { linkedUuid } from '../../../../lib/mover/gc/links.js';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { fsTarget, holds, IS_ROOT, modeOf, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { startMoto } from '../../../helpers/storage-servers.js';
import { collect, fetchObject } from '../hsm/target-contract.js';
import { cataloguedSite } from '../scrub/site.js';

const OWNER = IS_ROOT ? 1234 : process.geteuid();

let server = null;
beforeAll(async () => {
  server = await startMoto();
});
afterAll(() => server?.stop());

/** `freeze` moves every object to Glacier, and `cold` gives the kinds of those that nobody has asked for since. */
async function siteOnS3(others = [], settings = {}) {
  const site = await cataloguedSite([{ ...server, settings: { ...server.settings, ...settings } }, ...others]);
  const target = await site.mover.session.endpoints[0].target();
  const objects = async () => {
    const listed = await collect(target.list(site.bases[0]));
    return Promise.all(listed.map(async ({ key }) => ({ key, ...(await target.head(key)) })));
  };
  const freeze = async (isChosen = () => true) => {
    const freezer = new target.constructor({ ...target.settings, storageClass: 'GLACIER' });
    for (const { key, metadata } of (await objects()).filter(({ metadata }) => isChosen(metadata.ilmkind)))
      await freezer.put(key, bufferContent(await fetchObject(target, key)), metadata, { replace: true });
    freezer.close();
  };
  const cold = async () => (await objects()).flatMap(({ isCold, metadata }) => (isCold ? metadata.ilmkind : [])).sort();
  return { ...site, freeze, cold, objects };
}

const isNote = (kind) => kind !== 'file';

/** Its object says 644, and only a note says that it has become private. */
async function closedFile(site, name) {
  const file = site.write(name, noise(5000));
  chmodSync(file, 0o644);
  await site.premigrate(file);
  chmodSync(file, 0o600);
  chownSync(file, OWNER, -1);
  setXattr(file, 'user.tag', Buffer.from('later'));
  await site.migrate(file);
  return file;
}

function expectAsLeft(file) {
  expect([modeOf(file), lstatSync(file).uid, String(getXattr(file, 'user.tag'))]).toEqual([0o600, OWNER, 'later']);
  expect(holds(file, noise(5000))).toBe(true);
}

const statuses = (outcomes) => outcomes.filter(({ kind }) => kind !== 'folder').map(({ status }) => status);

test.each([
  ['a rebuild with the catalogue', (site, file) => site.rebuild([file])],
  ['a rebuild without it', (site, file) => site.loseCatalogue() ?? site.rebuild([file])],
  [
    'a rebuild of the tree',
    (site) => site.loseCatalogue() ?? site.rebuild([Buffer.from(site.data)], { recursive: true }),
  ],
  ['a restore with the catalogue', (site) => site.restore()],
  ['a restore without it', (site) => site.loseCatalogue() ?? site.restore()],
])('%s waits for cold attributes, makes nothing meanwhile, and then uses them', async (_, bringBack) => {
  const site = await siteOnS3();
  const file = await closedFile(site, 'sub/f');
  await site.scan();
  await site.freeze(isNote);
  rmSync(site.path('sub'), { recursive: true });
  expect(await bringBack(site, file)).toMatchObject([
    { status: 'waiting', reason: expect.stringMatching(/its metadata is in .*\.ilm\/attributes.*has been asked/) },
  ]);
  expect(existsSync(site.path('sub'))).toBe(false);
  expect(troubles(await bringBack(site, file))).toEqual([]);
  expectAsLeft(file);
});

test('ngrecall exits with 1 while it waits, and asks for the content at the same time', async () => {
  const site = await siteOnS3();
  const file = await closedFile(site, 'f');
  await site.freeze();
  rmSync(file);
  const { exitCode, stderr } = await site.run('ngrecall', '--premigrate', file);
  expect([exitCode, stderr, await site.cold()]).toEqual([1, expect.stringContaining('waiting for restore'), []]);
});

test('a dry run asks for nothing, and a file that is still there waits for nothing', async () => {
  const site = await siteOnS3();
  const file = await closedFile(site, 'f');
  await site.scan();
  await site.freeze(isNote);
  expect(statuses(await site.restore())).toEqual(['unchanged']);
  expect(statuses(await site.rebuild([Buffer.from(site.data)], { recursive: true }))).toEqual(['unchanged']);
  rmSync(file);
  expect([statuses(await site.restore({ dryRun: true })), await site.cold()]).toEqual([['waiting'], ['attributes']]);
});

test('an older version does not pass for one whose attributes are cold', async () => {
  const site = await siteOnS3();
  await site.migrate(site.write('f', 'older'));
  rmSync(site.path('f'));
  const file = await closedFile(site, 'f');
  await site.freeze(isNote);
  rmSync(file);
  site.loseCatalogue();
  expect([statuses(await site.rebuild([file])), existsSync(file)]).toEqual([['waiting'], false]);
});

test.each([
  ['rebuild', (site) => site.rebuild([Buffer.from(site.data)], { recursive: true })],
  ['restore', (site) => site.restore()],
])('a %s waits for the notes of symlinks, further names and folders', async (_, bringBack) => {
  const site = await siteOnS3([], { ShadowFolderMetadataSave: true });
  const names = [site.write('a'), site.path('b'), site.path('c'), site.write('sub/f')];
  linkSync(names[0], names[1]);
  symlinkSync('a', names[2]);
  // Too much for the metadata of the folder's note.
  setXattr(site.path('sub'), 'user.large', noise(2000));
  for (const name of names) await site.migrate(name);
  await site.scan('2025-01-01', { withDirs: true });
  await site.freeze(isNote);
  for (const name of ['a', 'b', 'c', 'sub']) rmSync(site.path(name), { recursive: true });
  expect(new Set(statuses(await bringBack(site)).filter((status) => status !== 'done'))).toEqual(new Set(['waiting']));
  expect(troubles(await bringBack(site))).toEqual([]);
  expect([lstatSync(names[1]).nlink, readlinkSync(names[2], 'utf8')]).toEqual([2, 'a']);
  expect(getXattr(site.path('sub'), 'user.large')).toEqual(noise(2000));
});

test('a migration replaces cold attributes by warm ones', async () => {
  const site = await siteOnS3();
  const file = await closedFile(site, 'f');
  await site.freeze(isNote);
  await site.recall(file);
  // The object's own metadata is not taken for the truth, though it agrees again.
  chmodSync(file, 0o644);
  chownSync(file, process.geteuid(), -1);
  removeXattr(file, 'user.tag');
  await site.migrate(file);
  rmSync(file);
  site.loseCatalogue();
  expect([await site.cold(), troubles(await site.rebuild([file])), modeOf(file)]).toEqual([[], [], 0o644]);
});

test('a stub that has lost its record is not taken for content while its attributes are cold', async () => {
  const site = await siteOnS3();
  const file = await closedFile(site, 'f');
  await site.freeze(isNote);
  site.loseCatalogue();
  for (const name of listXattrs(file)) removeXattr(file, name);
  expect(statuses(await site.withMover((mover) => mover.migrate([file])))).toEqual(['waiting']);
  expect((await site.objects()).length).toBe(2);
});

test('the catalogue enters no file from outdated attributes, and gc passes over a cold note', async () => {
  const site = await siteOnS3();
  linkSync(await closedFile(site, 'f'), site.path('g'));
  await site.migrate(site.path('g'));
  await site.freeze(isNote);
  site.loseCatalogue();
  await site.withMover(async ({ session }) => {
    const faults = [];
    const enter = () => importObjects(session, session.catalogue, { onUnreadable: (fault) => faults.push(fault) });
    expect([await enter(), faults]).toEqual([0, [expect.stringContaining('waiting for restore')]]);
    expect(await enter()).toBe(1);
    expect([...session.catalogue.items()]).toMatchObject([{ files: [{ mode: 0o600, uid: OWNER }] }]);
    expect(await linkedUuid(session.endpoints[0], `${site.bases[0]}/g`)).toEqual({ size: expect.any(Number) });
  });
});

test('a repair for a deleted file waits for its attributes, and asks for them only with thaw', async () => {
  const site = await siteOnS3([fsTarget()]);
  const file = await closedFile(site, 'f');
  await site.scan();
  await site.freeze(isNote);
  rmSync(file);
  rmSync(site.object('f', 1));
  const first = await site.scrub({ repair: true });
  expect([first.repaired, JSON.stringify(first.faults)]).toEqual([0, expect.stringMatching(/waiting.*--thaw/)]);
  expect(await site.cold()).toEqual(['attributes']);
  expect(await site.scrub({ repair: true, thaw: true })).toMatchObject({ repaired: 0 });
  expect(await site.scrub({ repair: true })).toMatchObject({ repaired: 1 });
  expect(troubles(await site.restore())).toEqual([]);
  expect(stateOf(file)).toBe('premigrated');
  expectAsLeft(file);
});
