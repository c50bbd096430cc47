import { readlinkSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { getXattr } from '../../lib/base/posix/xattr.js';
import { ilmJson } from '../helpers/cli.js';
import { describeFile, RELEASES, unpackRelease } from '../helpers/release.js';
import { scratch } from '../helpers/scratch.js';

function expectWhole(site, names) {
  expect(names.length).toBeGreaterThan(0);
  for (const name of names) expect(describeFile(site.pathOf(name)), name).toEqual(site.files[name]);
}

describe.each(RELEASES)('the stubs and objects of release %s', (version) => {
  test('a stub in any phase is told for what it is, and is recalled whole', async () => {
    const site = unpackRelease(scratch(), version);
    const listed = await ilmJson(['ngls', '-r', join(site.tree, 'phases')], { env: site.env });
    expect(Object.fromEntries(listed.map(({ path, state }) => [path.split('/').at(-1), state]))).toEqual({
      premigrated: 'premigrated',
      // Only root can read the record of a sealed file. Others go by its marker.
      switching: process.geteuid() === 0 ? 'premigrated' : 'migrated',
      'partial-whole': 'migrated',
      'partial-blank': 'migrated',
      'partial-torn': 'migrated',
      migrated: 'migrated',
    });

    await ilmJson(['ngrecall', '-r', site.tree], { env: site.env });
    expectWhole(site, Object.keys(site.files));
  });

  test('a migration that was cut short is finished, and the files come back', async () => {
    const site = unpackRelease(scratch(), version);
    await ilmJson(['ngmigrate', '-r', site.tree], { env: site.env });
    expect(statSync(site.pathOf('phases/partial-whole')).blocks * 512).toBeLessThan(20_000);
    await ilmJson(['ngrecall', '-r', site.tree], { env: site.env });
    expectWhole(site, Object.keys(site.files));
  });

  test('a lost tree is rebuilt from the objects alone', async () => {
    const site = unpackRelease(scratch(), version);
    const kinds = join(site.tree, 'kinds');
    rmSync(kinds, { recursive: true });
    await ilmJson(['ngrecall', '--premigrate', '-r', kinds], { env: site.env });

    const names = Object.keys(site.files).filter((name) => name.startsWith('kinds/') && name !== 'kinds/edited');
    expectWhole(site, names);
    expect(readlinkSync(join(kinds, 'symlink'))).toBe('linked');
    expect(statSync(join(kinds, 'folder')).mode & 0o777).toBe(0o750);
    expect(getXattr(join(kinds, 'folder/tagged'), 'user.project').toString()).toBe('apollo');
  });

  test('the second target, with its metadata in shadow files, serves when the first is gone', async () => {
    const site = unpackRelease(scratch(), version);
    renameSync(site.store, `${site.store}.gone`);
    rmSync(site.pathOf('kinds/mirrored'));
    await ilmJson(['ngrecall', '--premigrate', join(site.tree, 'kinds/mirrored')], { env: site.env });
    expectWhole(site, ['kinds/mirrored']);
  });
});
