import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { removeXattr } from '../../../../lib/base/posix/xattr.js';
import { hiddenNameOf } from '../../../../lib/mover/hsm/actions/rebuild-file.js';
import { fsTarget, modeOf, rootTest, troubles } from '../../../helpers/mover.js';
import { removeFolder } from '../../../helpers/scratch.js';
import { cataloguedSite, giveAcl } from '../scrub/site.js';

const text = (path) => fs.readFileSync(path, 'utf8');

async function loseAndRebuild(site, { withCatalogue = false } = {}) {
  removeFolder(site.data);
  if (!withCatalogue) site.loseCatalogue();
  return troubles(await site.rebuild([Buffer.from(site.data)], { recursive: true }));
}

describe('access', () => {
  test.each(['true', 'false'])('ACLs that were not kept give the group nothing (folder notes: %s)', async (notes) => {
    const site = await cataloguedSite([fsTarget({ ShadowFolderMetadataSave: notes })]);
    giveAcl(site.write('shared/f'));
    giveAcl(site.path('shared'));
    fs.chmodSync(site.data, 0o710);
    await site.migrate(site.path('shared/f'));
    expect(await loseAndRebuild(site)).toEqual([]);
    expect([site.data, site.path('shared'), site.path('shared/f')].map(modeOf)).toEqual([0o710, 0o700, 0o700]);
    expect(site.warnings.filter((warning) => warning.includes('without its ACL'))).toHaveLength(2);
  });

  rootTest('a chmod and chown of a stub count once it has been migrated again', async () => {
    const site = await cataloguedSite();
    fs.chmodSync(site.write('f'), 0o644);
    await site.migrate(site.path('f'));
    fs.chmodSync(site.path('f'), 0o600);
    fs.chownSync(site.path('f'), 1234, 5678);
    await site.migrate(site.path('f'));
    await loseAndRebuild(site);
    expect(fs.statSync(site.path('f'))).toMatchObject({ mode: 0o100600, uid: 1234, gid: 5678 });
  });

  test('a folder that was made again more openly does not expose its files', async () => {
    const site = await cataloguedSite();
    fs.chmodSync(site.root, 0o755);
    fs.chmodSync(site.write('private/f'), 0o644);
    fs.chmodSync(site.path('private'), 0o700);
    await site.migrate(site.path('private/f'));
    removeFolder(String(site.path('private')));
    // Birth times come from a coarse clock.
    do {
      fs.rmSync(site.path('private'), { recursive: true, force: true });
      fs.mkdirSync(site.path('private'), 0o755);
    } while (fs.statSync(site.path('private')).birthtimeMs < fs.statSync(site.object('private', 1)).ctimeMs + 20);
    await site.rebuild([site.path('private/f')]);
    expect(modeOf(site.path('private/f'))).toBe(0o600);
  });

  test('an old name in an open folder does not come back after a rename', async () => {
    const site = await cataloguedSite();
    await site.migrate(site.write('public/f', 'secret'));
    fs.mkdirSync(site.path('private'), 0o700);
    fs.renameSync(site.path('public/f'), site.path('private/f'));
    await site.migrate(site.path('private/f'));
    await loseAndRebuild(site);
    expect([fs.existsSync(site.path('public/f')), text(site.path('private/f'))]).toEqual([false, 'secret']);
    expect(site.warnings).toEqual([expect.stringMatching(/public\/f: it was not made, as it had been renamed/)]);
  });

  test('what a scan saw of renames, links and a chmod counts', async () => {
    const site = await cataloguedSite();
    for (const name of ['public/f', 'linked']) fs.chmodSync(site.write(name), 0o644);
    await site.migrate(site.path('public/f'), site.path('linked'));
    fs.renameSync(site.path('public/f'), site.path('moved'));
    fs.chmodSync(site.path('moved'), 0o600);
    fs.linkSync(site.path('linked'), site.path('link'));
    await site.survey();
    for (const name of ['moved', 'linked', 'link']) fs.rmSync(site.path(name));
    await site.survey();
    expect(await loseAndRebuild(site, { withCatalogue: true })).toEqual([]);
    expect(fs.readdirSync(site.data, { recursive: true }).sort()).toEqual(['link', 'linked', 'moved', 'public']);
    expect([modeOf(site.path('moved')), fs.statSync(site.path('link')).nlink]).toEqual([0o600, 2]);
  });

  rootTest('a copy of a stub comes back as a file of its own, with its own mode', async () => {
    const site = await cataloguedSite();
    fs.chmodSync(site.write('open'), 0o666);
    await site.migrate(site.path('open'));
    execFileSync('cp', ['-a', String(site.path('open')), String(site.path('closed'))]);
    fs.chmodSync(site.path('closed'), 0o600);
    await site.migrate(site.path('closed'));
    await loseAndRebuild(site);
    expect(['open', 'closed'].map((name) => modeOf(site.path(name)))).toEqual([0o666, 0o600]);
  });

  test('an object without metadata gives a closed file in a closed folder, and says so', async () => {
    const site = await cataloguedSite([fsTarget({ ShadowFolderMetadataSave: 'false' })]);
    await site.migrate(site.write('a/f'));
    removeXattr(Buffer.from(site.object('a/f')), 'user.ilm.object');
    await loseAndRebuild(site);
    expect([site.path('a'), site.path('a/f')].map(modeOf)).toEqual([0o700, 0o600]);
    expect(site.warnings.join('\n')).toMatch(/a: nothing records the owner[\s\S]*a\/f: no record of its owner, mode/);
  });
});

describe('a rebuild that made only some names of a file', () => {
  const as = 'stub';
  const NAMES = ['a/f', 'b/f', 'c/f'];
  const inodes = (site) => new Set(NAMES.map((name) => fs.statSync(site.path(name)).ino)).size;

  /** A file that stands where the last name's folder belongs cuts the rebuild short. */
  async function halfRebuilt({ withCatalogue = true, start = (site) => rebuildTree(site) } = {}) {
    const site = await cataloguedSite([fsTarget()]);
    for (const name of NAMES) site.write(name);
    for (const name of NAMES.slice(1)) {
      fs.rmSync(site.path(name));
      fs.linkSync(site.path('a/f'), site.path(name));
    }
    for (const name of NAMES) await site.migrate(site.path(name));
    await site.scan();
    removeFolder(site.data);
    if (!withCatalogue) site.loseCatalogue();
    site.write('c', 'in the way');
    expect(troubles(await start(site))).not.toEqual([]);
    fs.rmSync(site.path('c'));
    return site;
  }
  const rebuildTree = (site) => site.rebuild([Buffer.from(site.data)], { as, recursive: true });

  test.each([
    ['as it is', {}, () => {}],
    ['without the old catalogue', { withCatalogue: false }, () => {}],
    [
      'after a scan',
      { start: (site) => site.rebuild(['a/f', 'c/f', 'b/f'].map(site.path), { as }) },
      (site) => site.survey(),
    ],
    ['from nothing', {}, (site) => removeFolder(site.data)],
    ['after a restore', { start: (site) => site.restore({ stub: true }) }, () => {}],
  ])('is finished with links: %s', async (_, options, meanwhile) => {
    const site = await halfRebuilt(options);
    await meanwhile(site);
    expect([troubles(await rebuildTree(site)), inodes(site)]).toEqual([[], 1]);
  });

  test('loses the hidden name that a kill left', async () => {
    const site = await halfRebuilt();
    for (const finish of [() => rebuildTree(site), () => site.restore({ stub: true })]) {
      fs.linkSync(site.path('a/f'), site.path(`a/${hiddenNameOf(site.path('a/f'))}`));
      expect([troubles(await finish()), fs.readdirSync(site.path('a'))]).toEqual([[], ['f']]);
    }
  });

  test('is finished with links by naming them all, or by a restore', async () => {
    const site = await halfRebuilt();
    await site.rebuild(NAMES.map(site.path), { as });
    expect(inodes(site)).toBe(1);
    fs.rmSync(site.path('a/f'));
    expect([troubles(await site.restore({ stub: true })), inodes(site)]).toEqual([[], 1]);
  });
});

describe('versions', () => {
  test('damaged attributes hide neither the newest version nor its chmod', async () => {
    const site = await cataloguedSite([fsTarget()]);
    for (const content of ['old', 'new']) await site.premigrate(site.write('f', content));
    fs.chmodSync(site.path('f'), 0o600);
    await site.premigrate(site.path('f'));
    fs.writeFileSync(site.object(site.objects().find((name) => name.startsWith('.ilm/attributes/'))), 'junk');
    await loseAndRebuild(site);
    expect([text(site.path('f')), modeOf(site.path('f'))]).toEqual(['new', 0o600]);
    expect(site.warnings.join('\n')).toContain('were not read from target t1');
  });

  test.each([true, false])('a stub that was moved back is the last version (catalogue: %s)', async (withCatalogue) => {
    const site = await cataloguedSite();
    await site.migrate(site.write('f', 'first'));
    fs.renameSync(site.path('f'), site.path('aside'));
    await site.migrate(site.write('f', 'later'));
    fs.renameSync(site.path('aside'), site.path('f'));
    await site.migrate(site.path('f'));
    await loseAndRebuild(site, { withCatalogue });
    expect(text(site.path('f'))).toBe('first');
  });

  test('an older version does not stand in for one whose object is gone', async () => {
    const site = await cataloguedSite([fsTarget()]);
    for (const content of ['old', 'new']) await site.premigrate(site.write('f', content));
    fs.rmSync(site.object(site.objects().find((name) => name.startsWith('f.'))));
    expect(await loseAndRebuild(site, { withCatalogue: true })).toEqual([
      expect.stringContaining('no object of its last version'),
    ]);
  });

  test('while a target does not answer, only the catalogue can vouch for a version', async () => {
    const site = await cataloguedSite();
    await site.migrate(site.write('f'));
    site.configure([fsTarget({ EnsureMountPoint: site.bases[0] }), fsTarget()]);
    expect(await loseAndRebuild(site, { withCatalogue: true })).toEqual([]);
    expect(await loseAndRebuild(site)).toEqual([
      expect.stringContaining('it was rebuilt, but a newer version may be on'),
    ]);
  });

  test('a copy that was cut short is passed over, and a stub keeps no rotten bytes', async () => {
    const site = await cataloguedSite([fsTarget(), fsTarget(), fsTarget()]);
    await site.migrate(site.write('f', 'precious'));
    fs.truncateSync(site.object('f'), 3);
    fs.writeFileSync(site.object('f', 1), 'garbage!');
    fs.rmSync(site.path('f'));
    site.loseCatalogue();
    expect(troubles(await site.rebuild([site.path('f')], { as: 'stub', forceStubSize: 4 }))).toEqual([]);
    await site.recall(site.path('f'));
    expect(text(site.path('f'))).toBe('precious');
  });
});
