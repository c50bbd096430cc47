import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listXattrs, removeXattr } from '../../../../lib/base/posix/xattr.js';
import { updateCatalogue } from '../../../../lib/mover/catalogue/update.js';
import { summarize } from '../../../../lib/mover/hsm/scan-state.js';
import { manifestPath } from '../../../../lib/store/snapshot/paths.js';
import { ilm, ilmJson } from '../../../helpers/cli.js';
import { fsTarget, holds, noise } from '../../../helpers/mover.js';
import { query } from '../../../helpers/pipeline.js';
import { unpackRelease } from '../../../helpers/release.js';
import { backUp, restore, syncAttributes } from '../hsm/tools.js';
import { catalogueSite } from './site.js';

async function objectsOf(site) {
  const rows = await site.query('SELECT location, state, mode, paths FROM objects ORDER BY location');
  const inTree = (paths) => paths.map((path) => path.replace(`${site.tree}/`, '')).sort();
  return rows.map(({ location, state, mode, paths }) => [location, state, mode, ...inTree(paths)].join(' '));
}

function strip(path) {
  fs.chmodSync(path, 0o644);
  for (const name of listXattrs(path)) if (name.includes('.ilm.')) removeXattr(path, name);
}

test('a scan enters renames, copies, links, mode changes, rewrites and deletions', async () => {
  const site = await catalogueSite();
  const names = ['chmod', 'copied', 'gone', 'linked', 'renamed', 'rewritten', 'stripped'];
  const [chmod, copied, gone, linked, renamed, rewritten, stripped] = await site.stubs(...names);
  await site.scan();
  fs.chmodSync(chmod, 0o600);
  await site.copy(copied, site.path('copy'));
  fs.rmSync(gone);
  fs.linkSync(linked, site.path('link'));
  fs.renameSync(renamed, Buffer.from(site.path('new\xff'), 'latin1'));
  await site.recall(rewritten);
  fs.writeFileSync(rewritten, 'other');
  strip(stripped);
  fs.renameSync(stripped, site.path('bare'));

  expect(await site.scan()).toMatchObject({ gone: 4, unseen: 0, warnings: [] });
  expect(await objectsOf(site)).toEqual([
    't1:chmod migrated 0600 chmod',
    't1:copied migrated 0644 copied copy',
    't1:gone orphan 0644',
    't1:linked migrated 0644 link linked',
    expect.stringMatching(/^t1:renamed migrated 0644 new.+$/),
    't1:rewritten orphan 0644',
    't1:stripped migrated 0644 bare',
  ]);
  await site.scan();
  expect(await site.scan()).toMatchObject({ recorded: 0, gone: 0 });
});

test('a hard-linked stub that is recalled under one name is premigrated', async () => {
  const site = await catalogueSite();
  const [path] = await site.stubs('f');
  fs.linkSync(path, site.path('link'));
  await site.mover.migrate([Buffer.from(site.path('link'))]);
  await site.recall(path);
  expect(await objectsOf(site)).toEqual(['t1:f premigrated 0644 f link']);
});

test('a partial scan proves no deletion, and a whole one then does', async () => {
  const site = await catalogueSite();
  const [gone] = await site.stubs('gone', 'kept');
  await site.scan();
  fs.rmSync(gone);
  const path = manifestPath(site.data, { device: 'fs', acq: '2025-03-01' });
  await site.scanOnly();
  fs.writeFileSync(path, JSON.stringify({ ...JSON.parse(fs.readFileSync(path)), badLines: 1 }));
  expect(await updateCatalogue(site.context, 'fs')).toMatchObject({
    gone: 0,
    unseen: 1,
    warnings: [expect.stringMatching(/incomplete/)],
  });
  expect(await objectsOf(site)).toEqual(['t1:gone unknown 0644 gone', 't1:kept migrated 0644 kept']);
  await site.scan();
  expect(await objectsOf(site)).toEqual(['t1:gone orphan 0644', 't1:kept migrated 0644 kept']);
});

test('a lost catalogue is made again from a scan and the targets', async () => {
  const site = await catalogueSite();
  const [gone] = await site.stubs('gone', 'kept');
  const sql =
    "SELECT uuid, sha512, size, storage_key, path, inode, birth, modify FROM objects WHERE state = 'migrated'";
  fs.rmSync(gone);
  await site.scan();
  const before = await site.query(sql);
  site.loseCatalogue();
  await site.scan();
  expect([before.length, await site.query(sql)]).toEqual([1, before]);
  expect(await ilmJson(['catalogue', '--rebuild'], site)).toMatchObject({
    rebuilt: { objects: 1, faults: [] },
    states: { migrated: { objects: 1, bytes: 20_000 }, unknown: { objects: 1 }, orphan: { objects: 0 } },
  });
});

test("the first release's stubs and objects enter it", async () => {
  const site = unpackRelease();
  await ilmJson(['catalogue', '--rebuild'], site);
  const rows = await query(site.data, 'SELECT unnest(paths) AS path, state FROM objects');
  const statesOf = (name) => rows.filter(({ path }) => path === join(site.tree, name)).map(({ state }) => state);
  const names = ['cold/a', 'cold/recalled', 'phases/partial-torn', 'kinds/linked-too', 'kinds/mirrored'];
  expect(names.map(statesOf)).toEqual([
    ['migrated'],
    ['premigrated'],
    ['migrated'],
    ['migrated'],
    ['migrated', 'migrated'],
  ]);
});

describe('deleting on recall', () => {
  test.each([
    ['a copy of the stub', () => {}],
    ['a copy without attributes', strip],
  ])('--delete-remote keeps the object for %s that no scan has seen, unless it is forced', async (_, change) => {
    const site = await catalogueSite();
    const [original] = await site.stubs('original');
    await site.copy(original, site.path('copy'));
    change(site.path('copy'));
    expect((await site.recall(original, { deleteRemote: true })).reason).toMatch(/copy still needs the object/);
    expect(site.objects()).toEqual(['original']);
    await ilmJson(['ngrecall', '--delete-remote', '--force', original], site);
    expect([site.objects(), await objectsOf(site)]).toEqual([[], []]);
  });

  test('a known stub keeps its object though the UUID check is skipped, until it has been recalled', async () => {
    const site = await catalogueSite();
    const [original] = await site.stubs('original');
    await site.copy(original, site.path('copy'));
    const { stderr } = await ilm(['ngrecall', '--delete-remote', '--skip-check-uuid', site.path('copy')], site);
    expect(stderr).toMatch(/original still needs the object/);
    expect((await site.recall(original, { deleteRemote: true })).status).toBe('done');
    expect([site.objects(), holds(original, noise(20_000, 'original'))]).toEqual([[], true]);
  });

  test('DeleteOnRecall keeps the object for a copy that a scan has seen', async () => {
    const site = await catalogueSite({ targets: [fsTarget({ DeleteOnRecall: true })] });
    const [original] = await site.stubs('original');
    await site.copy(original, site.path('copy'));
    await site.scan();
    expect((await site.recall(original)).status).toBe('done');
    expect(site.warnings.at(-1)).toMatch(/DeleteOnRecall kept its object: the stub .*copy still needs/);
    await site.recall(site.path('copy'));
    expect(holds(site.path('copy'), noise(20_000, 'original'))).toBe(true);
  });
});

test('a stub stays a stub when rsync puts back the record that it had as a whole copy of another file', async () => {
  const site = await catalogueSite();
  const [first] = await site.stubs('first');
  const file = restore(Buffer.from(site.path('copy')), backUp(first));
  await site.recall(file);
  const whole = backUp(file);
  expect(await site.mover.migrate([file])).toMatchObject([{ status: 'done' }]);
  syncAttributes(file, whole);
  await site.scan();
  await site.scan();
  expect((await site.choose()).objects).toBe(0);
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  expect(holds(file, whole.bytes)).toBe(true);
});

test('a file is no stub once its objects are deleted, even if the catalogue missed its recall', async () => {
  const site = await catalogueSite();
  const file = Buffer.from((await site.stubs('f'))[0]);
  await site.open({ data: undefined }).recall([file]);
  expect(await site.recall(file, { deleteRemote: true })).toMatchObject({ status: 'done' });
  expect(summarize(file, 0o644, site.mover.session.catalogue)).toBeUndefined();
});

describe('a scan does not vouch for zeros under the record of a whole file', () => {
  async function recalledAndBlank() {
    const site = await catalogueSite();
    const file = Buffer.from((await site.stubs('f'))[0]);
    const { bytes } = backUp(file);
    await site.recall(file);
    return { site, file, whole: backUp(file), zeros: bytes };
  }

  test('in a backup whose attributes alone rsync brought up to date', async () => {
    const { site, whole, zeros } = await recalledAndBlank();
    const copy = restore(Buffer.from(site.path('copy')), { ...whole, bytes: zeros });
    await site.scan();
    await site.recall(copy);
    expect(holds(copy, whole.bytes)).toBe(true);
  });

  test('in a stub that the catalogue had not heard of', async () => {
    const { site, file, whole } = await recalledAndBlank();
    await site.mover.migrate([file]);
    syncAttributes(file, whole);
    await site.mover.session.catalogue.close();
    site.loseCatalogue();
    await site.scan();
    await site.open().recall([file]);
    expect(holds(file, whole.bytes)).toBe(true);
  });
});
