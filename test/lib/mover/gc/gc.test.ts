import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listXattrs, removeXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { Catalogue } from '../../../../lib/mover/catalogue/catalogue.js';
import { writeOff } from '../../../../lib/mover/catalogue/rebuild.js';
import { recordName } from '../../../../lib/mover/hsm/stub/record.js';
import { manifestPath } from '../../../../lib/store/snapshot/paths.js';
import { fsTarget, holds, IS_ROOT, noise, troubles } from '../../../helpers/mover.js';
import { catalogueSite } from '../catalogue/site.js';

const names = ({ garbage }) => garbage.map(({ object }) => object.replace(/.*store\d\//, '')).sort();
const statuses = (outcomes) => outcomes.map(({ status, reason }) => reason ?? status);

function strip(path) {
  fs.chmodSync(path, 0o644);
  for (const name of listXattrs(path)) if (name.includes('.ilm.')) removeXattr(path, name);
}

/** `gone` was deleted before the only kept snapshot, and a copy of its stub lies outside the tree. */
async function withGarbage(settings) {
  const site = await catalogueSite(settings);
  const [gone] = await site.stubs('gone', 'kept');
  const backup = join(site.root, 'backup');
  await site.copy(gone, backup);
  fs.rmSync(gone);
  await site.scan();
  return { ...site, backup };
}

test('the objects of deleted and rewritten files go from every target, and no others', async () => {
  const site = await catalogueSite({ targets: [fsTarget(), fsTarget()] });
  const [gone, rewritten, renamed, recalled] = await site.stubs('gone', 'rewritten', 'renamed', 'recalled');
  await site.recall(rewritten);
  await site.recall(recalled);
  fs.writeFileSync(rewritten, noise(20_000, 'new'));
  await site.mover.migrate([Buffer.from(rewritten)]);
  fs.renameSync(renamed, site.path('moved'));
  fs.rmSync(gone);
  await site.scan();

  const choice = await site.choose();
  expect(names(choice)).toEqual(['gone', 'gone', 'rewritten', 'rewritten']);
  expect(choice).toMatchObject({ objects: 4, bytes: 80_000, spared: { needed: { objects: 6 } } });
  expect(statuses(await site.collect(choice.garbage))).toEqual(['done', 'done', 'done', 'done']);
  expect(statuses(await site.collect(choice.garbage))).toEqual(['done', 'done', 'done', 'done']);

  expect(site.objects()).toEqual(['recalled', 'renamed', expect.stringMatching(/^rewritten\./)]);
  expect(troubles([await site.recall(rewritten), await site.recall(site.path('moved'))])).toEqual([]);
  expect(holds(rewritten, noise(20_000, 'new'))).toBe(true);
  expect((await site.choose()).objects).toBe(0);
});

describe('an object is spared', () => {
  test('during its grace time, and until a scan has begun after its last use', async () => {
    const site = await withGarbage();
    expect(await site.choose(3_600_000)).toMatchObject({ objects: 0, spared: { grace: { objects: 1 } } });
    fs.rmSync((await site.stubs('brief'))[0]);
    const choice = await site.choose();
    expect([names(choice), choice.spared.recent.objects]).toEqual([['gone'], 1]);
  });

  test.each(['kept', 'lost'])('while a snapshot has its file under any name, with the catalogue %s', async (fate) => {
    const site = await catalogueSite();
    const [renamed, touched] = await site.stubs('renamed', 'touched');
    site.write('other', 'x');
    fs.renameSync(renamed, site.path('new-name'));
    fs.utimesSync(touched, 1e9, 1e9);
    await site.scan({ acq: '2025-02-01' });
    for (const path of [site.path('new-name'), touched]) fs.rmSync(path);
    await site.scan();
    if (fate === 'lost') site.loseCatalogue();
    expect(await site.choose()).toMatchObject({ objects: 0, spared: { snapshot: { objects: 2 } } });

    fs.rmSync(manifestPath(site.data, { device: 'fs', acq: '2025-02-01' }));
    expect(names(await site.choose())).toEqual(['renamed', 'touched']);
  });

  test.each([
    ['a copy of the stub', () => {}],
    ['a copy with only the marker', (path) => removeXattr(path, recordName())],
    ['a copy without attributes', strip],
    [
      'a copy without attributes or holes',
      (path) => {
        strip(path);
        const { mtime } = fs.statSync(path);
        fs.writeFileSync(path, Buffer.alloc(20_000));
        fs.utimesSync(path, mtime, Math.floor(mtime / 1000));
      },
    ],
    [
      'a sealed file of holes that nothing identifies',
      (path) => {
        fs.rmSync(path);
        fs.writeFileSync(path, '', { mode: 0o600 });
        fs.truncateSync(path, 20_000);
        fs.chmodSync(path, 0);
      },
    ],
  ])('if %s turns up after it was chosen', async (_, damage) => {
    const site = await withGarbage();
    const { garbage } = await site.choose();
    fs.renameSync(site.backup, site.path('restored'));
    damage(site.path('restored'));
    expect(statuses(await site.collect(garbage))).toEqual(['a file refers to it.']);
    expect(site.objects()).toEqual(['gone', 'kept']);

    fs.rmSync(site.path('restored'));
    await site.scan();
    expect(statuses(await site.gc())).toEqual(['done']);
  });

  test('if its stub is put back after the last walk', async () => {
    const site = await withGarbage();
    const { garbage } = await site.choose();
    fs.renameSync(site.backup, site.path('gone'));
    expect(statuses(await site.collect(garbage, { since: 0 }))).toEqual(['a file refers to it.']);
  });

  test('if a mover comes to rely on it while it waits to be deleted', async () => {
    const site = await withGarbage();
    const { garbage } = await site.choose();
    const catalogue = new Catalogue(site.data);
    const item = catalogue.byUuid(garbage[0].uuid);
    let deletion = Promise.resolve([]);
    await catalogue.holding(item.uuid, undefined, async () => {
      await new Promise((resolve) => {
        deletion = site.collect([{ ...garbage[0], target: 'none' }, ...garbage], { onOutcome: resolve });
      });
      catalogue.add({ ...item, files: [{ ...item.files[0], inode: '1@1', gone: undefined }] });
    });
    await catalogue.close();
    expect(statuses(await deletion)).toEqual(['its target has left the configuration.', 'a file refers to it.']);
  });

  test('if its name has passed to other content', async () => {
    const site = await withGarbage();
    const { garbage } = await site.choose();
    fs.rmSync(join(site.store, 'gone'));
    const [again] = await site.stubs('gone');
    expect(statuses(await site.collect(garbage))).toEqual(['another object has its name.']);
    expect((await site.recall(again)).status).toBe('done');
  });

  test.runIf(IS_ROOT)('if its stub, or a link to it, has left the tree', async () => {
    const site = await catalogueSite();
    const [moved, linked] = await site.stubs('moved', 'linked');
    fs.renameSync(moved, join(site.root, 'moved'));
    fs.linkSync(linked, join(site.root, 'linked'));
    fs.rmSync(linked);
    await site.scan();
    expect((await site.choose()).objects).toBe(0);
    fs.rmSync(join(site.root, 'moved'));
    await site.scan();
    expect(names(await site.choose())).toEqual(['moved']);
  });

  test.each([
    ['sealed', 0],
    ['opened again', 0o600],
  ])('while a plain copy of its stub, %s, lies in another folder', async (_, mode) => {
    const site = await catalogueSite();
    const [original, other] = await site.stubs('d/data', 'd/other');
    fs.mkdirSync(site.path('d2'));
    fs.writeFileSync(site.path('d2/data'), Buffer.alloc(20_000), { mode });
    fs.rmSync(original);
    await site.scan();
    expect((await site.choose()).objects).toBe(0);

    fs.rmSync(site.path('d2/data'));
    fs.rmSync(other);
    fs.writeFileSync(site.path('d2/other'), noise(20_000, 'unrelated'));
    await site.scan();
    expect(names(await site.choose())).toEqual(['d/data', 'd/other']);
  });

  test.each(['kept', 'lost'])('if its folder looks like a bare mount point, with the catalogue %s', async (fate) => {
    const site = await catalogueSite();
    await site.stubs('volume/away', 'kept');
    fs.rmSync(site.path('volume/away'));
    fs.utimesSync(site.path('volume'), 1e9, 1e9);
    if (fate === 'lost') site.loseCatalogue();
    await site.scan();
    expect(await site.choose()).toMatchObject({ objects: 0, spared: { unmounted: { objects: 1 } } });

    expect(await writeOff(site.data, Buffer.from(site.path('volume')))).toBe(1);
    expect(names(await site.choose())).toEqual(['volume/away']);
  });

  test('if another site may have written it, until an admin writes its file off', async () => {
    const site = await withGarbage();
    const theirs = site.write('theirs');
    await site.open({ data: undefined }).migrate([Buffer.from(theirs)]);
    fs.rmSync(theirs);
    fs.writeFileSync(join(site.store, 'stranger'), 'not ours');
    await site.scan();
    const choice = await site.choose();
    expect([names(choice), choice.spared]).toMatchObject([
      ['gone'],
      { foreign: { objects: 1 }, unknown: { objects: 1 } },
    ]);

    expect(await writeOff(site.data, Buffer.from(site.tree))).toBe(1);
    expect(names(await site.choose())).toEqual(['gone', 'theirs']);
  });
});

test('the loss of a last copy is announced, and explained to a stub that comes back', async () => {
  const site = await withGarbage();
  const { garbage } = await site.choose();
  expect(site.warnings).toEqual([
    expect.stringMatching(/last copy of 1 file \(19.5 KiB\) that vanished while migrated/),
  ]);
  await site.collect(garbage);
  fs.renameSync(site.backup, site.path('back'));
  const [outcome] = await site.open().recall([Buffer.from(site.path('back'))]);
  expect(outcome.reason).toMatch(/is missing. It was deleted on \d{4}-\d\d-\d\d, by ilm gc/);
});

describe('nothing is chosen or deleted', () => {
  const editManifest = (site, change) => {
    const path = manifestPath(site.data, { device: 'fs', acq: '2025-03-01' });
    const manifest = JSON.parse(fs.readFileSync(path));
    fs.writeFileSync(path, JSON.stringify({ ...manifest, scan: { ...manifest.scan, ...change } }));
  };
  test.each([
    ['after a partial scan', /is incomplete/, (site) => editManifest(site, { unreadable: 1, examples: ['x'] })],
    ['without the scanned mount', /was mounted/, (site) => editManifest(site, { mount: { point: site.tree } })],
    ['without the tree', /Is it mounted/, (site) => fs.renameSync(site.tree, `${site.tree}.away`)],
    ['beside a damaged record', /damaged/, (site) => setXattr(site.write('odd'), recordName(), Buffer.from('{'))],
    ['with a damaged catalogue', /--rebuild/, (site) => fs.writeFileSync(`${site.data}/catalogue/a.v1.closed`, '{\n')],
    [
      'if a snapshot cannot be read',
      /could not be read/,
      (site) => fs.rmSync(`${site.data}/hive`, { recursive: true }),
    ],
    [
      'if a known file lay on a mount that is missing',
      /is not mounted/,
      async (site) => {
        const catalogue = new Catalogue(site.data);
        const [{ item, file }] = catalogue.byPath(Buffer.from(site.path('kept')));
        catalogue.add({ ...item, files: [{ ...file, path: site.path('sub/a'), mount: site.path('sub') }] });
        await catalogue.close();
      },
    ],
  ])('%s', async (_, message, cause) => {
    const site = await withGarbage();
    const { garbage } = await site.choose();
    await cause(site);
    await expect(site.choose()).rejects.toThrow(message);
    await expect(site.collect(garbage)).rejects.toThrow(message);
    expect(site.objects()).toEqual(['gone', 'kept']);
  });
});

test("a repair's copy of an object from before the catalogue is no sign of another site", async () => {
  const site = await catalogueSite();
  const early = site.write('early');
  await site.open({ data: undefined }).migrate([Buffer.from(early)]);
  fs.rmSync(early);
  await site.stubs('kept');
  await site.scan();
  const [{ uuid }] = (await site.choose()).garbage;
  const { catalogue } = site.mover.session;
  const item = catalogue.byUuid(uuid);
  catalogue.recordCopy(item, { key: item.copies[0].key, location: 't1:repaired' }, 'verified');
  await site.scan();
  expect(names(await site.choose())).toEqual(['early', 'repaired']);
});

test('deletions that wait for one content draw no warning from Node', async () => {
  const site = await withGarbage();
  const { garbage } = await site.choose();
  const warnings = [];
  const onWarning = ({ name }) => warnings.push(name);
  process.on('warning', onWarning);
  await site
    .collect(Array(16).fill(garbage[0]), { signal: new AbortController().signal })
    .finally(() => process.off('warning', onWarning));
  expect(warnings).not.toContain('MaxListenersExceededWarning');
  expect(site.objects()).toEqual(['kept']);
});

test('the notes of further names go with their content', async () => {
  const site = await catalogueSite();
  const [first] = await site.stubs('first');
  fs.linkSync(first, site.path('second'));
  await site.mover.migrate([Buffer.from(site.path('second'))]);
  fs.rmSync(first);
  await site.scan();
  expect([await site.gc(), site.objects()]).toEqual([[], ['first', 'second']]);
  fs.rmSync(site.path('second'));
  await site.scan();
  expect([statuses(await site.gc()), site.objects()]).toEqual([['done', 'done'], []]);
});

test('what a killed upload left goes, unless it has grown since', async () => {
  const site = await catalogueSite();
  await site.stubs('kept');
  await site.scan();
  const [dead, alive] = ['a', 'b'].map((digit) => join(site.store, `.ilm-${digit.repeat(36)}.tmp`));
  for (const path of [dead, alive]) {
    fs.writeFileSync(path, 'part');
    fs.utimesSync(path, Date.now() / 1000, Date.now() / 1000 - 60);
  }
  expect(await site.choose(3_600_000)).toMatchObject({ objects: 0, spared: { uploading: { objects: 2 } } });
  const { garbage } = await site.choose();
  fs.appendFileSync(alive, 'more');
  const forged = { ...garbage[0], key: join(site.store, 'kept') };
  const outcomes = await site.collect([...garbage, forged]);
  expect(outcomes.map(({ status }) => status).sort()).toEqual(['done', 'failed', 'skipped']);
  expect(site.objects()).toEqual([`.ilm-${'b'.repeat(36)}.tmp`, 'kept']);
});
