import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listXattrs } from '../../../../lib/base/posix/xattr.js';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { fsTarget, holds, modeOf, moverSite, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';
import { targetContract } from './target-contract.js';

describe.each(['native', 'shadow'])('with %s metadata', (mode) => {
  targetContract(() => fsTarget({ ObjectXAttrManipulationMode: mode }));
});

test.each([
  ['samedir', 'store1/a/.f.xattr'],
  ['subdir', 'store1/a/.ngenea_metadata/.f.xattr'],
  ['altdir:ROOT/store1/meta', 'store1/meta/a/.f.xattr'],
  ['altdir:ROOT/meta/', 'meta/store1/a/.f.xattr'],
])('ShadowMetadataStore=%s writes %s, and deletes it with the object', async (store, shadow) => {
  const root = scratch();
  const settings = { ObjectXAttrManipulationMode: 'shadow', ShadowMetadataStore: store.replace('ROOT', root) };
  const site = moverSite([fsTarget(settings)], '', root);
  await site.migrate(site.write('a/f'));
  expect(JSON.parse(readFileSync(join(root, shadow), 'utf8'))).toMatchObject({ ilmversion: '1', ilmkind: 'file' });
  expect(listXattrs(Buffer.from(site.object('a/f')))).toEqual([]);
  await site.recall(site.path('a/f'), { deleteRemote: true });
  expect([site.object('a/f'), join(root, shadow)].filter(existsSync)).toEqual([]);
});

test('without metadata, files still recall, and are rebuilt with the defaults given', async () => {
  const site = moverSite([fsTarget({ ObjectXAttrManipulationMode: 'disable' })]);
  const file = site.write('a/f', noise(9000));
  await site.migrate(file);
  expect(site.objects()).toEqual(['a/f']);
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  rmSync(file);
  expect(troubles(await new Rebuild(site.mover.session, { as: 'stub', defaultMode: 0o640 }).paths([file]))).toEqual([]);
  expect(await site.recall(file, { deleteRemote: true })).toMatchObject({ status: 'done', state: 'resident' });
  expect([holds(file, noise(9000)), modeOf(file), site.objects()]).toEqual([true, 0o640, []]);
});

test('a folder that is not a mount point gets no object', async () => {
  const root = scratch();
  mkdirSync(join(root, 'store1'));
  const site = moverSite([fsTarget({ EnsureMountPoint: join(root, 'store1') })], '', root);
  expect((await site.migrate(site.write('f'))).reason).toMatch(/store1 is not a mount point \(EnsureMountPoint\)/);
  expect([stateOf(site.path('f')), site.objects()]).toEqual(['resident', []]);
});

test("only the mover's user can read objects", async () => {
  const site = moverSite();
  await site.migrate(site.write('a/f'));
  expect([site.object('a'), site.object('a/f')].map((path) => statSync(path).mode & 0o77)).toEqual([0, 0]);
});

test('a file that has become a folder, and a folder that has become a file, keep both objects', async () => {
  const site = moverSite();
  await site.mover.migrate([site.write('a', 'file a'), site.write('b/f', 'in b')]);
  for (const name of ['a', 'b']) rmSync(site.path(name), { recursive: true });
  const files = [site.write('a/f', 'in a'), site.write('b', 'file b')];
  expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
  const paths = [...files, site.object('a'), site.object('b/f')];
  expect(paths.map((path) => readFileSync(path, 'utf8'))).toEqual(['in a', 'file b', 'file a', 'in b']);
});

test("a target's own objects are never freed, even inside the tree that it serves", async () => {
  const root = scratch();
  const store = join(root, 'data/store');
  const site = moverSite([fsTarget({ StoreObjectBasePath: store, RetrieveObjectBasePath: store })], '', root);
  await site.migrate(site.write('f', 'only copy'));
  expect(await site.migrate(site.path('store/f'))).toMatchObject({ status: 'skipped', cause: 'special' });
  expect(readFileSync(site.path('store/f'), 'utf8')).toBe('only copy');
});

test('nothing is freed if a recall would look somewhere else', async () => {
  const site = moverSite([fsTarget({ RetrieveObjectBasePath: join(scratch(), 'replica') })]);
  expect((await site.migrate(site.write('f', 'x'))).reason).toMatch(/a recall would look for .*replica\/f/);
  expect(readFileSync(site.path('f'), 'utf8')).toBe('x');
});
