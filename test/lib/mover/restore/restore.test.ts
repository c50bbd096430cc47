import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { getXattr } from '../../../../lib/base/posix/xattr.js';
import { summarize } from '../../../../lib/mover/hsm/scan-state.js';
import { fsTarget, holds, modeOf, noise, rootTest, stateOf, troubles } from '../../../helpers/mover.js';
import { removeFolder, scratch } from '../../../helpers/scratch.js';
import { describeTree, makeAwkwardTree, pathsOf } from '../hsm/awkward-tree.js';
import { ACL, cataloguedSite, giveAcl, rot } from '../scrub/site.js';

const text = (path) => fs.readFileSync(path, 'utf8');
const statuses = (outcomes) => [...new Set(outcomes.map(({ status }) => status))];
const empty = (site) => {
  for (const name of fs.readdirSync(site.data)) fs.rmSync(site.path(name), { recursive: true });
};

async function writeInStub(path) {
  fs.chmodSync(path, 0o600);
  await using file = await fs.promises.open(path, 'r+');
  await file.write('note', 9000);
  await file.chmod(0);
}

/** A snapshot has access times to the microsecond, and knows nothing of the attributes of a file that was never stored. */
const comparable = (tree) =>
  Object.entries(tree)
    .map(([path, { atime, mtime, ...rest }]) => [
      path,
      { ...rest, atime: atime && atime / 1000n, mtime: mtime / 1000n },
    ])
    .sort();

describe.each(['with', 'without'])('%s a catalogue', (catalogue) => {
  const prepare = (site) => catalogue === 'without' && site.loseCatalogue();

  test('an awkward tree comes back as it was, as stubs or with content, and once only', async () => {
    const stub = catalogue === 'with';
    const site = await cataloguedSite([fsTarget({ ACLSave: 'true' })]);
    makeAwkwardTree(site);
    const original = comparable(describeTree(site));
    await site.migrate(...pathsOf(site));
    await site.scan('2025-01-01', { withDirs: true });
    removeFolder(site.data);
    prepare(site);
    expect(troubles(await site.restore({ stub }))).toEqual([]);
    expect(stateOf(site.path('plain'))).toBe(stub ? 'migrated' : 'premigrated');
    expect(statuses(await site.restore({ stub }))).toEqual(['unchanged']);
    await site.recall(...pathsOf(site));
    expect(comparable(describeTree(site))).toEqual(original);
    expect(site.warnings).toEqual([]);
  });

  test('each day has its own names and versions', async () => {
    const site = await cataloguedSite();
    await site.migrate(site.write('a', 'one'), site.write('b', 'two'));
    await site.scan('2025-01-01');
    fs.renameSync(site.path('a'), site.path('c'));
    fs.renameSync(site.path('b'), site.path('a'));
    site.write('b', 'new');
    await site.scan('2025-01-02');
    await site.migrate(site.path('b'));
    await site.recall(site.path('b'));
    await site.migrate(site.write('b', 'end'));
    empty(site);
    prepare(site);
    const restored = async (acq) => {
      const to = join(site.root, acq);
      expect(troubles(await site.restore({ acq, to: Buffer.from(to) }))).toEqual([]);
      return Object.fromEntries(fs.readdirSync(to).map((name) => [name, text(join(to, name))]));
    };
    expect(await restored('2025-01-01')).toEqual({ a: 'one', b: 'two' });
    expect(await restored('2025-01-02')).toEqual({ a: 'two', b: 'new', c: 'one' });
    expect(fs.readdirSync(site.data)).toEqual([]);
  });

  test('files of one size and time that swapped names are told apart', async () => {
    const site = await cataloguedSite();
    for (const name of ['a', 'b', 'never']) fs.utimesSync(site.write(name, name.at(0)), 1000, 1000);
    await site.migrate(site.path('a'), site.path('b'));
    fs.renameSync(site.path('a'), site.path('c'));
    fs.renameSync(site.path('b'), site.path('d'));
    fs.renameSync(site.path('c'), site.path('b'));
    fs.renameSync(site.path('never'), site.path('a'));
    await site.scan();
    empty(site);
    prepare(site);
    expect(troubles(await site.restore())).toEqual([expect.stringMatching(/\/a: this version was never migrated/)]);
    expect([text(site.path('b')), text(site.path('d'))]).toEqual(['a', 'b']);
  });

  test('a file that was rewritten with its size and time put back gets the content of that day', async () => {
    const site = await cataloguedSite();
    await site.premigrate(site.write('f', 'one'));
    await site.scan();
    const { atimeNs, mtimeNs } = fs.statSync(site.path('f'), { bigint: true });
    setTimes(site.write('f', 'two'), atimeNs, mtimeNs);
    await site.premigrate(site.path('f'));
    prepare(site);
    expect(troubles(await site.restore())).toEqual([expect.stringContaining('already exists')]);
    await site.restore({ overwrite: true });
    expect(text(site.path('f'))).toBe('one');
  });
});

test('what cannot be restored is listed with its reason, and the rest comes back', async () => {
  const site = await cataloguedSite();
  await site.migrate(...['gone', 'rotten', 'half', 'changed'].map((name) => site.write(name)));
  await site.recall(site.path('changed'));
  site.write('changed', 'since');
  fs.linkSync(site.write('empty', ''), site.path('empty too'));
  fs.symlinkSync('old', site.path('link'));
  await site.migrate(site.path('link'));
  fs.rmSync(site.path('link'));
  fs.symlinkSync('new', site.path('link'));
  fs.lutimesSync(site.path('link'), 5, 5);
  execFileSync('mkfifo', [String(site.path('fifo'))]);
  await site.scan('2025-01-01', { withDirs: true });
  empty(site);
  for (const at of [0, 1]) {
    fs.rmSync(site.object('gone', at));
    rot(site.object('rotten', at));
  }
  rot(site.object('half'));
  expect(troubles(await site.restore()).sort()).toEqual([
    expect.stringMatching(/changed: this version was never migrated/),
    expect.stringMatching(/fifo: it was a device, FIFO or socket/),
    expect.stringMatching(/gone: .*objects are gone/),
    expect.stringMatching(/link: it was a symlink/),
    expect.stringMatching(/rotten: .*is corrupt/),
  ]);
  expect(fs.readdirSync(site.data)).toEqual(['empty', 'empty too', 'half']);
  expect([holds(site.path('half'), noise(20_000, 'half')), fs.statSync(site.path('empty')).nlink]).toEqual([true, 2]);
});

test('nothing is overwritten unasked, no symlink is followed, and a dry run changes nothing', async () => {
  const site = await cataloguedSite();
  await site.migrate(...['newer', 'linked', 'folder/f', 'lost/f'].map((name) => site.write(name, name)));
  await site.scan();
  empty(site);
  const outside = scratch();
  fs.writeFileSync(join(outside, 'victim'), 'victim');
  fs.symlinkSync(join(outside, 'victim'), site.path('linked'));
  fs.symlinkSync(outside, site.path('folder'));
  site.write('newer', 'work');
  const refusals = [/folder is in the way/, /linked: it already exists/, /newer: it already exists/].map((pattern) =>
    expect.stringMatching(pattern),
  );
  expect(troubles(await site.restore({ dryRun: true })).sort()).toEqual(refusals);
  await site.restore({ dryRun: true, overwrite: true });
  expect([fs.readdirSync(site.data), text(site.path('newer'))]).toEqual([['folder', 'linked', 'newer'], 'work']);
  expect(troubles(await site.restore()).sort()).toEqual(refusals);
  expect(troubles(await site.restore({ overwrite: true }))).toEqual(refusals.slice(0, 1));
  expect(['linked', 'newer', 'lost/f'].map((name) => text(site.path(name)))).toEqual(['linked', 'newer', 'lost/f']);
  expect([fs.readdirSync(outside), text(join(outside, 'victim'))]).toEqual([['victim'], 'victim']);
});

test('a file of zeros with the right size and time is not taken for the content', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  await site.scan();
  const { atimeNs, mtimeNs } = fs.statSync(site.path('f'), { bigint: true });
  fs.rmSync(site.path('f'));
  setTimes(site.write('f', Buffer.alloc(20_000)), atimeNs, mtimeNs);
  expect(troubles(await site.restore())).toEqual([expect.stringContaining('already exists')]);
});

test('a stub that was touched comes back with that time, and one that was written to is listed', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('touched'), site.write('written'));
  fs.utimesSync(site.path('touched'), 1000, 1000);
  await writeInStub(site.path('written'));
  await site.scan();
  const listed = [expect.stringMatching(/written: no target has an object/)];
  expect(troubles(await site.restore({ dryRun: true }))).toEqual(listed);
  await site.survey();
  empty(site);
  await site.survey();
  expect(troubles(await site.restore())).toEqual(listed);
  expect(holds(site.path('touched'), noise(20_000, 'touched'))).toBe(true);
  expect(fs.statSync(site.path('touched')).mtimeMs).toBe(1_000_000);
});

rootTest('a stub that was written to with its time put back is named, and is not "already there"', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  await site.scan();
  const { atimeNs, mtimeNs } = fs.statSync(site.path('f'), { bigint: true });
  await writeInStub(site.path('f'));
  setTimes(site.path('f'), atimeNs, mtimeNs);
  expect(summarize(site.path('f'), 0).condition).toBe('written');
  expect(troubles(await site.restore())).toEqual([expect.stringContaining('already exists')]);
  await site.restore({ overwrite: true });
  expect(holds(site.path('f'), noise(20_000, 'f'))).toBe(true);
});

test('a lost name is linked to the one that is left, even of a file that was never migrated', async () => {
  const site = await cataloguedSite();
  for (const name of ['stub', 'plain']) fs.linkSync(site.write(name), site.path(`lost ${name}`));
  await site.migrate(site.path('stub'));
  await site.scan();
  for (const name of ['stub', 'plain']) fs.rmSync(site.path(`lost ${name}`));
  expect(troubles(await site.restore())).toEqual([]);
  expect(['stub', 'plain'].map((name) => fs.statSync(site.path(name)).nlink)).toEqual([2, 2]);
});

test('a chmod after the migration comes back, and an ACL does not turn into rights for the group', async () => {
  const site = await cataloguedSite();
  for (const name of ['opened', 'shared']) fs.chmodSync(site.write(name), 0o600);
  await site.premigrate(site.path('opened'), site.path('shared'));
  fs.chmodSync(site.path('opened'), 0o640);
  giveAcl(site.path('shared'));
  await site.scan();
  await site.survey();
  empty(site);
  await site.restore();
  expect([modeOf(site.path('opened')), getXattr(site.path('shared'), 'system.posix_acl_access')]).toEqual([0o640, ACL]);
  empty(site);
  site.loseCatalogue();
  await site.restore();
  expect(modeOf(site.path('shared'))).toBe(0o700);
});

test('a scan that saw only the seal does not make a file of mode 000', async () => {
  const site = await cataloguedSite();
  fs.chmodSync(site.write('f'), 0o640);
  await site.migrate(site.path('f'));
  await site.scan('2025-01-01', { isTiered: false });
  empty(site);
  await site.restore();
  expect(modeOf(site.path('f'))).toBe(0o640);
});

test('a file from a private folder stays private in an open one, and gets no record there', async () => {
  const site = await cataloguedSite([fsTarget({ ShadowFolderMetadataSave: 'false' })]);
  fs.chmodSync(site.root, 0o755);
  fs.chmodSync(site.write('private/sub/f'), 0o644);
  fs.chmodSync(site.path('private'), 0o700);
  await site.migrate(site.path('private/sub/f'));
  await site.scan();
  empty(site);
  const open = join(site.root, 'open');
  fs.mkdirSync(open, 0o755);
  await site.restore({ path: site.path('private/sub/f'), to: Buffer.from(open) });
  await site.restore({ path: site.path('private/sub'), to: Buffer.from(`${open}/sub`) });
  await site.restore();
  await site.restore({ path: site.path('private/sub/f'), to: Buffer.from(`${open}/new`), isToFolder: true });
  expect(fs.readdirSync(`${open}/new`)).toEqual(['f']);
  const modes = [`${open}/f`, `${open}/sub`, `${open}/sub/f`, site.path('private'), site.path('private/sub')].map(
    modeOf,
  );
  expect(modes).toEqual([0o600, 0o700, 0o644, 0o700, 0o755]);
  expect(stateOf(`${open}/f`)).toBe('resident');
});

test('folders and links are right across many batches', async () => {
  const site = await cataloguedSite([fsTarget()]);
  fs.mkdirSync(site.path('a.long'), { recursive: true });
  for (let at = 0; at < 2100; at++)
    fs.linkSync(at ? site.path('a.long/0') : site.write('z/f', 'x'), site.path(`a.long/${at}`));
  site.write('a/f', '');
  fs.chmodSync(site.path('a'), 0o750);
  fs.utimesSync(site.path('a'), 1000, 1000);
  await site.premigrate(site.path('z/f'));
  await site.scan('2025-01-01', { withDirs: true });
  empty(site);
  expect(troubles(await site.restore())).toEqual([]);
  const { mode, mtimeMs } = fs.statSync(site.path('a'));
  expect([mode & 0o777, mtimeMs, fs.statSync(site.path('z/f')).nlink]).toEqual([0o750, 1_000_000, 2101]);
});

test('a path that the snapshot lacks is an error that names the last snapshot with it', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'), site.write('f2'));
  await site.scan('2025-01-01');
  fs.rmSync(site.path('f'));
  await site.scan('2025-01-02');
  await expect(site.restore({ path: site.path('f') })).rejects.toThrow(/has nothing at .*--acq 2025-01-01/);
  expect(await site.restore({ path: site.path('f'), acq: '2025-01-01' })).toMatchObject([{ status: 'done' }]);
});
