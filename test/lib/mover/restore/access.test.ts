import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { AccessReader } from '../../../../lib/mover/catalogue/files/access.js';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { restore } from '../../../../lib/mover/restore/restore.js';
import { requireSnapshot } from '../../../../lib/store/snapshot/catalog.js';
import { modeOf, troubles } from '../../../helpers/mover.js';
import { catalogueSite } from '../catalogue/site.js';
import { giveAcl } from '../scrub/site.js';

const empty = ({ tree }) => {
  for (const name of fs.readdirSync(tree)) fs.rmSync(join(tree, name), { recursive: true });
};

async function restoreAll(site) {
  const outcomes = [];
  const manifest = requireSnapshot(site.data, 'fs', '2025-03-01');
  const onOutcome = (outcome) => outcomes.push(outcome);
  await restore(site.open().session, { data: site.data, manifest, path: Buffer.from(site.tree), onOutcome });
  return outcomes;
}

const rebuildAll = (site) =>
  new Rebuild(site.open().session, { as: 'premigrated', recursive: true }).paths([Buffer.from(site.tree)]);

test.each([
  ['a restore', restoreAll],
  ['a rebuild', rebuildAll],
])('folders that were closed after the migration stay closed in %s', async (_, bringBack) => {
  const site = await catalogueSite();
  const folders = ['closed', 'closed/sub', 'shared', 'open'];
  for (const name of folders) fs.mkdirSync(site.path(name), { recursive: true, mode: 0o755 });
  await site.stubs('closed/sub/f', 'shared/f', 'open/f');
  fs.chmodSync(site.path('closed'), 0o700);
  giveAcl(Buffer.from(site.path('shared')));
  await site.scan();
  empty(site);
  await site.scan({ acq: '2025-03-02' });
  expect(troubles(await bringBack(site))).toEqual([]);
  expect(folders.map((name) => modeOf(site.path(name)))).toEqual([0o700, 0o755, 0o700, 0o755]);
});

test('a renamed folder keeps its mode, and no mask of an ACL turns into rights for a group', async () => {
  const site = await catalogueSite();
  await site.stubs('old/f');
  fs.renameSync(site.path('old'), site.path('new'));
  fs.chmodSync(site.path('new'), 0o750);
  fs.mkdirSync(site.path('folder'));
  fs.chmodSync(site.write('plain', ''), 0o660);
  for (const path of [site.write('file', ''), site.path('folder')]) giveAcl(Buffer.from(path));
  await site.scan({ withDirs: true });
  await site.scan({ acq: '2025-03-02' });
  empty(site);
  expect(troubles(await restoreAll(site))).toEqual([]);
  const modes = ['new', 'folder', 'file', 'plain'].map((name) => modeOf(site.path(name)));
  expect(modes).toEqual([0o750, 0o700, 0o700, 0o660]);
});

test('a copy of a stub without attributes comes back with the mode of that stub, unremarked', async () => {
  const site = await catalogueSite();
  fs.chmodSync(site.write('f'), 0o640);
  await site.mover.migrate([Buffer.from(site.path('f'))]);
  await site.copy(site.path('f'), site.path('copy'), ['-p']);
  fs.chmodSync(site.path('copy'), 0);
  await site.scan();
  empty(site);
  expect(troubles(await restoreAll(site))).toEqual([]);
  expect([modeOf(site.path('copy')), site.warnings]).toEqual([0o640, []]);
});

test("format 1 is read, and a scan's file goes with its snapshot", async () => {
  const site = await catalogueSite();
  await site.stubs('f');
  const folder = join(site.data, 'catalogue');
  const files = () => fs.readdirSync(folder).filter((name) => name.endsWith('.access'));
  const pinned = '5000-0123456789abcdef.v1.access';
  fs.copyFileSync(join(import.meta.dirname, '../catalogue/format-1', pinned), join(folder, pinned));
  const reader = new AccessReader(site.mover.session);
  const access = { mode: 0o2770, uid: 7, gid: 8, plainMode: 0o2700, born: 1000.5, seen: 5000 };
  expect(reader.at(Buffer.from('/fs/\xe4', 'latin1'))).toEqual(access);
  reader.close();
  await site.scan();
  await site.scan();
  expect(files()).toEqual([expect.not.stringContaining(pinned)]);
});
