import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { listXattrs, removeXattr } from '../../../../lib/base/posix/xattr.js';
import { modeOf, rootTest } from '../../../helpers/mover.js';
import { until } from '../../../helpers/processes.js';
import { markedInodes, REFUSED, userHash, watchSite } from '../../../helpers/watch.js';
import { strip, writeAt } from '../hsm/tools.js';

const run = (program, ...args) => execa(program, args.map(String));

rootTest('stubs that rsync, tar and cp have stripped or half copied are guarded, mended and logged', async () => {
  const site = watchSite();
  const archive = join(site.root, 'a.tar');
  await site.stub('stripped');
  await site.stub('archived');
  await run('tar', '--xattrs', '-C', site.data, '-cf', archive, 'archived');
  await run('cp', '-p', await site.stub('bare'), join(site.root, 'bare'));
  const watcher = await site.watch('--data', join(site.root, 'ilm'));

  // As rsync 3.2 does it: by path, with no open that the watcher could hold back.
  for (const name of listXattrs(site.path('stripped'))) removeXattr(site.path('stripped'), name);
  expect(await userHash(site.path('stripped'))).toBe(site.hash('stripped'));
  fs.mkdirSync(site.path('restored'));
  await run('tar', '--xattrs', '-C', site.path('restored'), '-xf', archive);
  await run('cp', '-p', join(site.root, 'bare'), site.path('restored'));
  for (const name of ['archived', 'bare']) {
    await until(() => modeOf(site.path(`restored/${name}`)) === 0o644);
    expect(await userHash(site.path(`restored/${name}`))).toBe(site.hash(name));
  }
  expect(watcher.logged(/had lost its record/)).toHaveLength(3);

  // The copy gets the marker, and then the content as rsync opens the original.
  await run('rsync', '-aX', site.path('archived'), site.path('whole'));
  await until(() => !listXattrs(site.path('whole')).some((name) => name.includes('sealed')));
  expect(await userHash(site.path('whole'))).toBe(site.hash('archived'));
  await until(() => markedInodes(watcher).length === 1);
  expect(await watcher.stop()).toMatchObject({ exitCode: 0, refused: 0, sealed: 1 });
});

rootTest(
  'stubs that were stripped while nobody watched are found, and one that was written to gives errors',
  async () => {
    const site = watchSite();
    const data = join(site.root, 'ilm');
    const [stripped, written] = [site.own('stripped'), site.own('written')];
    await site.open({ data }).migrate([stripped, written]);
    for (const file of [stripped, written]) strip(file);
    writeAt(written, 10, 'note');
    const watcher = await site.watch('--data', data);
    expect(await userHash(stripped)).toBe(site.hash('stripped'));
    expect(await userHash(written)).toMatch(REFUSED);
    await until(() => watcher.logged(/stays guarded.*written to/).length > 0);
    expect(await watcher.stop()).toMatchObject({ exitCode: 0, sealed: 1 });
    expect(modeOf(written)).toBe(0);
    expect((await site.run('ngrecall', '--data', data, '--overwrite-local', written)).exitCode).toBe(0);
    expect([await userHash(written), modeOf(written)]).toEqual([site.hash('written'), 0o640]);
  },
);
