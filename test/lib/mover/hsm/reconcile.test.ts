import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { setXattr } from '../../../../lib/base/posix/xattr.js';
import { reconcile } from '../../../../lib/mover/hsm/actions/reconcile.js';
import { recordName } from '../../../../lib/mover/hsm/stub/record.js';
import { fsTarget, noise, rootTest, withoutRoot } from '../../../helpers/mover.js';
import { collect } from './target-contract.js';
import { backUp, CONTENT, MARKER, restore, siteWith, strip, writeAt } from './tools.js';

async function scanned(site, folder = site.data) {
  const options = { served: [Buffer.from(site.data)], onDoubt: (message) => site.warnings.push(message) };
  const findings = await collect(reconcile(site.session, [Buffer.from(folder)], options));
  return findings
    .filter(({ key }) => !key.endsWith('/'))
    .map(({ status, target, path, condition }) =>
      [status, target, String(path).slice(site.data.length + 1), condition].join(' ').trim(),
    )
    .sort();
}

test.each([true, false])(
  'stripped and written stubs are named, and are no orphans (catalogue: %s)',
  async (hasCatalogue) => {
    const site = siteWith({ hasCatalogue });
    strip(await site.stub('stripped'));
    writeAt(await site.stub('written'), CONTENT.length, 'note');
    restore(site.path('restored'), backUp(await site.stub('archived')), MARKER);
    fs.rmSync(site.path('archived'));
    fs.rmSync(await site.stub('deleted', noise(100)));
    expect(await scanned(site)).toEqual([
      'ok t1 restored stripped',
      'ok t1 stripped stripped',
      'ok t1 written written',
      'orphan t1 deleted',
    ]);
  },
);

test('a stub that has left the folder that was asked about still needs its object', async () => {
  const site = siteWith();
  fs.renameSync(await site.stub('a/moved'), site.path('elsewhere'));
  fs.rmSync(await site.stub('a/deleted'));
  expect(await scanned(site, join(site.data, 'a'))).toEqual(['ok t1 elsewhere', 'orphan t1 a/deleted']);
});

test('nothing is an orphan while a record cannot be read, or the tree is not there', async () => {
  const site = siteWith();
  fs.rmSync(await site.stub('deleted'));
  setXattr(site.write('damaged'), recordName(), Buffer.from('{'));
  expect(await scanned(site)).toEqual(['unknown t1 deleted']);
  expect(site.warnings).toEqual([expect.stringMatching(/damaged could not be read: .* is damaged/)]);
  fs.rmSync(site.data, { recursive: true });
  expect(await scanned(site)).toEqual(['unknown t1 deleted']);
});

test('a rewritten object is read, and a copy that the configuration demands is missed', async () => {
  const site = siteWith({ targets: [fsTarget(), fsTarget()] });
  await site.open({ endpoints: ['t1'] }).migrate([site.old('single')]);
  await site.stub('f');
  fs.writeFileSync(site.object('f'), noise(CONTENT.length, 'garbage'));
  for (const at of [0, 1]) fs.utimesSync(site.object('f', at), 1, 1);
  expect(await scanned(site)).toEqual(['corrupt t1 f', 'missing t2 single', 'ok t1 single', 'ok t2 f']);
});

rootTest("root and an owner see each other's renamed stubs, and an owner says what it cannot read", async () => {
  const site = siteWith({ hasCatalogue: false });
  const [owners, roots] = [site.old('a'), site.old('b')];
  await withoutRoot(site.root, () => site.migrate(owners));
  await site.migrate(roots);
  fs.chownSync(site.object('b'), 65534, 65534);
  fs.renameSync(owners, site.path('owners'));
  fs.renameSync(roots, site.path('roots'));
  expect(site.seen(site.path('owners'))).toBe('migrated');
  expect(await scanned(site)).toEqual(['ok t1 owners', 'ok t1 roots']);
  expect(await withoutRoot(site.root, () => scanned(site))).toEqual(['ok t1 owners', 'ok t1 roots']);
  fs.mkdirSync(site.path('private'), 0o700);
  fs.renameSync(site.path('roots'), site.path('private/roots'));
  expect(await withoutRoot(site.root, () => scanned(site))).toEqual(['ok t1 owners', 'unknown t1 b']);
});
