import * as fs from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { getXattr, removeXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { importObjects } from '../../../../lib/mover/catalogue/import.js';
import { eventTime } from '../../../../lib/mover/catalogue/item.js';
import { recordName } from '../../../../lib/mover/hsm/stub/record.js';
import { FsTarget } from '../../../../lib/mover/hsm/targets/fs.js';
import { Pace } from '../../../../lib/mover/scrub/paced-endpoint.js';
import { readScrubStatus } from '../../../../lib/mover/scrub/status.js';
import { line } from '../../../helpers/listing.js';
import { fsTarget, holds, modeOf, noise, rootTest, stateOf, troubles, withoutRoot } from '../../../helpers/mover.js';
import { ingest } from '../../../helpers/pipeline.js';
import { removeFolder } from '../../../helpers/scratch.js';
import { describeTree, makeAwkwardTree, pathsOf } from '../hsm/awkward-tree.js';
import { cataloguedSite, rot } from './site.js';

const ONE_COPY = '[General]\nMinMigrateEndpointCount=1\n';
const problems = ({ faults }) => faults.map(({ path, problem, target }) => [path, problem, target].join(' ').trim());

function spy(method, implementation) {
  const original = FsTarget.prototype[method];
  const mock = vi.spyOn(FsTarget.prototype, method);
  if (implementation)
    mock.mockImplementation(function (...args) {
      return implementation(() => original.apply(this, args), ...args);
    });
  return { mock, [Symbol.dispose]: () => mock.mockRestore() };
}

const namesRead = ({ mock }) => [...new Set(mock.mock.calls.map(([key]) => key.split('/').at(-1)))].sort();

describe.each([
  ['deleted', 'missing', (object) => fs.rmSync(object)],
  ['cut short', 'corrupt', (object) => fs.truncateSync(object, 7)],
  ['overwritten with as many bytes', 'corrupt', (object) => fs.writeFileSync(object, noise(20_000, 'other'))],
  ['stripped of its metadata', 'bare', (object) => removeXattr(Buffer.from(object), 'user.ilm.object')],
])('an object that was %s', (_, problem, damage) => {
  test('is found, and made again under its name without a recall', async () => {
    const site = await cataloguedSite();
    await site.migrate(site.write('f'), site.write('sound'));
    const { blocks } = fs.statSync(site.path('f'));
    damage(site.object('f'));
    expect(problems(await site.scrub())).toEqual([`f ${problem} t1`]);
    expect(await site.scrub({ repair: true })).toMatchObject({ files: 2, faulty: 0, repaired: 1 });
    expect([stateOf(site.path('f')), fs.statSync(site.path('f')).blocks]).toEqual(['migrated', blocks]);
    expect(holds(site.object('f'), noise(20_000, 'f'))).toBe(true);
    site.loseCatalogue();
    expect(await site.scrub()).toMatchObject({ faults: [], copies: 4, bytesRead: 0 });
  });
});

test('lost metadata is a fault for a rebuilt file too, but not in an object that another program stored', async () => {
  const site = await cataloguedSite([fsTarget()]);
  await site.migrate(site.write('ours'));
  fs.rmSync(site.path('ours'));
  fs.writeFileSync(site.object('theirs'), 'theirs');
  expect(troubles(await site.rebuild([site.path('ours'), site.path('theirs')]))).toEqual([]);
  removeXattr(Buffer.from(site.object('ours')), 'user.ilm.object');
  expect(problems(await site.scrub({ repair: true }))).toEqual(['ours bare t1']);
  expect((await site.scrub()).faults).toEqual([]);
});

test('rot under the same tag shows with content, and stays a fault until it is repaired', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  rot(site.object('f', 1));
  expect((await site.scrub()).faults).toEqual([]);
  expect(problems(await site.scrub({ content: true }))).toEqual(['f corrupt t2']);
  site.loseCatalogue();
  expect(problems(await site.scrub())).toEqual(['f corrupt t2']);
});

test('a target that was copied elsewhere is read once, and is no fault', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  fs.utimesSync(site.object('f'), 1, 1);
  expect(await site.scrub()).toMatchObject({ faults: [], bytesRead: 20_000 });
  expect(await site.scrub()).toMatchObject({ faults: [], bytesRead: 0 });
});

test('a repair never spreads rot, and says when nothing good is left', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('stub'));
  await site.premigrate(site.write('whole'));
  for (const name of ['stub', 'whole']) {
    fs.rmSync(site.object(name));
    rot(site.object(name, 1));
  }
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 1, lost: 1 });
  expect(site.objects()).toEqual(['whole']);
  expect(holds(site.object('whole'), noise(20_000, 'whole'))).toBe(true);
});

test("another file's object under the name is left alone, and every copy of the stub learns the new name", async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  fs.renameSync(site.path('f'), site.path('old'));
  fs.linkSync(site.path('old'), site.path('link'));
  fs.rmSync(site.object('f'));
  await site.migrate(site.write('f', 'newer'));
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, repaired: 1 });
  removeFolder(site.bases[1]);
  await site.recall(site.path('link'), site.path('f'));
  expect([holds(site.path('old'), noise(20_000, 'f')), holds(site.path('f'), Buffer.from('newer'))]).toEqual([
    true,
    true,
  ]);
});

test('a repaired older version does not pass for the newest', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f', 'old'));
  fs.renameSync(site.path('f'), site.path('moved'));
  await site.migrate(site.write('f', 'new'));
  fs.rmSync(site.object('f'));
  await site.scrub({ repair: true });
  fs.rmSync(site.path('f'));
  site.loseCatalogue();
  await site.rebuild([site.path('f')]);
  expect(fs.readFileSync(site.path('f'), 'utf8')).toBe('new');
});

test('a target is added by a repair, and then serves a whole rebuild alone', async () => {
  const target = fsTarget({ ACLSave: 'true' });
  const site = await cataloguedSite([target]);
  makeAwkwardTree(site);
  const original = describeTree(site);
  await site.migrate(...pathsOf(site));
  site.configure([target, target]);
  const before = await site.scrub();
  expect([before.faulty, new Set(before.faults.map(({ problem }) => problem))]).toEqual([
    before.files,
    new Set(['too-few']),
  ]);
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0 });
  for (const folder of [site.bases[0], site.data]) removeFolder(folder);
  site.loseCatalogue();
  expect(troubles(await site.rebuild([Buffer.from(site.data)], { recursive: true }))).toEqual([]);
  expect(describeTree(site)).toEqual(original);
});

test('enough copies are no fault, and a repair still fills every target', async () => {
  const site = await cataloguedSite([fsTarget()]);
  await site.migrate(site.write('f'));
  site.configure([fsTarget(), fsTarget()], ONE_COPY);
  expect(await site.scrub()).toMatchObject({ faulty: 0, thin: 1 });
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, thin: 0, repaired: 1 });
});

test('a target that serves no path is only a source, and one that was dropped too early is a loss', async () => {
  const site = await cataloguedSite([fsTarget()]);
  await site.migrate(site.write('f'));
  site.configure([fsTarget(), fsTarget()]);
  const both = fs.readFileSync(site.configFile, 'utf8');
  const onlyNew = both.slice(both.indexOf('[Storage t2]'));
  fs.writeFileSync(site.configFile, onlyNew);
  expect(await site.scrub()).toMatchObject({ faulty: 1, lost: 1 });
  fs.writeFileSync(site.configFile, both.replace(`${site.data}/(.+)`, '/retired/(.+)'));
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, repaired: 1 });
  fs.writeFileSync(site.configFile, onlyNew);
  expect(await site.scrub({ content: true })).toMatchObject({ faulty: 0, copies: 1 });
});

describe('a stub that the walk does not meet', () => {
  /** Gives the result of the repair, and leaves only a second target in the configuration. */
  async function retireFirstTarget(site) {
    site.configure([fsTarget(), fsTarget()]);
    const both = fs.readFileSync(site.configFile, 'utf8');
    fs.writeFileSync(site.configFile, both.replace(`${site.data}/(.+)`, '/retired/(.+)'));
    const result = await site.scrub({ repair: true });
    fs.writeFileSync(site.configFile, both.slice(both.indexOf('[Storage t2]')));
    return result;
  }

  rootTest('is followed out of the tree, and moves to a new target with the rest', async () => {
    const site = await cataloguedSite([fsTarget()]);
    await site.migrate(site.write('f'), site.write('stays'), site.write('deleted'));
    const outside = Buffer.from(`${site.root}/outside`);
    fs.renameSync(site.path('f'), outside);
    fs.rmSync(site.path('deleted'));
    expect(await retireFirstTarget(site)).toMatchObject({ files: 2, faulty: 0, repaired: 2 });
    await site.survey();
    fs.renameSync(site.object('f', 1), `${site.root}/aside`);
    expect(await site.scrub()).toMatchObject({ files: 2, lost: 1 });
    fs.renameSync(`${site.root}/aside`, site.object('f', 1));
    await site.scrub();
    expect(readScrubStatus(site.state)).toMatchObject({ faulty: 0 });
    site.loseCatalogue();
    await site.recall(outside);
    expect(holds(outside, noise(20_000, 'f'))).toBe(true);
  });

  test('because only a kept snapshot has it moves to a new target, though the catalogue lacked it', async () => {
    const site = await cataloguedSite([fsTarget()]);
    await site.migrate(site.write('deleted'), site.write('stays'));
    await site.scan();
    fs.rmSync(site.path('deleted'));
    site.loseCatalogue();
    expect(await retireFirstTarget(site)).toMatchObject({ files: 2, faulty: 0, repaired: 2 });
    expect(troubles(await site.restore({ path: site.path('deleted') }))).toEqual([]);
    expect(holds(site.path('deleted'), noise(20_000, 'deleted'))).toBe(true);
  });

  test('may be hidden by damage to the catalogue, which is therefore a fault', async () => {
    const site = await cataloguedSite([fsTarget()]);
    await site.migrate(site.write('f'));
    fs.writeFileSync(`${site.state}/catalogue/0123456789ab.v1.closed`, 'rot\n');
    const { faults, files } = await site.scrub();
    expect([faults, files]).toMatchObject([[{ problem: 'unreadable', reason: expect.stringMatching(/--rebuild/) }], 1]);
  });

  rootTest('because it was in a backup is not lost when it returns, and names a retired target', async () => {
    const site = await cataloguedSite([fsTarget()]);
    const path = site.write('f');
    await site.migrate(path);
    const oldRecord = getXattr(path, recordName());
    await retireFirstTarget(site);
    setXattr(path, recordName(), oldRecord);
    expect(await site.scrub()).toMatchObject({ faulty: 1, lost: 0 });
    site.loseCatalogue();
    await site.withMover(({ session }) => importObjects(session, session.catalogue));
    expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, repaired: 1 });
    site.loseCatalogue();
    await site.recall(path);
    expect(holds(path, noise(20_000, 'f'))).toBe(true);
  });

  test('because its file system is not mounted is a fault, and still gets its copies', async () => {
    const site = await cataloguedSite([fsTarget()]);
    await site.migrate(site.write('volume/f'));
    await site.withMover(async ({ session: { catalogue } }) => {
      const [{ item, file }] = catalogue.byPath(site.path('volume/f'));
      catalogue.add({ ...item, files: [{ ...file, seen: eventTime(), mount: String(site.path('volume')) }] });
    });
    fs.renameSync(site.path('volume'), `${site.root}/away`);
    expect(problems(await retireFirstTarget(site))).toEqual(['volume unreadable', 'volume/f too-few t2']);
    fs.renameSync(`${site.root}/away`, site.path('volume'));
    await site.recall(site.path('volume/f'));
    expect(holds(site.path('volume/f'), noise(20_000, 'volume/f'))).toBe(true);
  });
});

test('a target that does not answer is a fault, but no loss, and is not written to', async () => {
  const site = await cataloguedSite([fsTarget()]);
  await site.migrate(site.write('f'));
  site.configure([fsTarget({ EnsureMountPoint: site.bases[0] })]);
  const result = await site.scrub({ repair: true });
  expect([problems(result), result.lost, result.repaired]).toEqual([['f unreachable t1'], 0, 0]);
});

test('cold storage is thawed only when asked', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  fs.rmSync(site.object('f'));
  const thawed = [];
  using _ = spy('head', async (head) => {
    const info = await head();
    return info && { ...info, isCold: true };
  });
  using reads = spy('get');
  FsTarget.prototype.restore = async (key) => void thawed.push(key);
  try {
    const { faults, cold } = await site.scrub({ content: true, repair: true });
    expect([faults[0].reason, faults[0].lost, cold, thawed]).toEqual([
      expect.stringContaining('Add --thaw'),
      false,
      1,
      [],
    ]);
    await site.scrub({ repair: true, thaw: true });
    expect([thawed, namesRead(reads)]).toEqual([[site.object('f', 1)], []]);
  } finally {
    delete FsTarget.prototype.restore;
  }
});

test('samples take the oldest checks in turn, and always the known faults', async () => {
  const site = await cataloguedSite([fsTarget()]);
  const names = ['a', 'b', 'c', 'd'];
  for (const name of names) await site.migrate(site.write(name));
  await site.scrub({ content: true, paths: ['b', 'a'].map(site.path) });
  const sample = async () => {
    using reads = spy('get');
    expect((await site.scrub({ content: true, sample: 50 })).left).toBe(2);
    return namesRead(reads);
  };
  expect(await sample()).toEqual(['c', 'd']);
  expect(await sample()).toEqual(['a', 'b']);
  for (const name of names.slice(1)) rot(site.object(name));
  await site.scrub({ content: true });
  expect((await site.scrub({ sample: 1 })).faulty).toBe(3);
});

test('a scrub that is resumed reads only what was left, and counts all', async () => {
  const site = await cataloguedSite([fsTarget()]);
  await site.migrate(...['a', 'b', 'c'].map((name) => site.write(name)));
  const since = eventTime();
  await site.scrub({ content: true, since, paths: [site.path('b')] });
  using reads = spy('get');
  expect(await site.scrub({ content: true, since })).toMatchObject({ files: 3, copies: 3 });
  expect(namesRead(reads)).toEqual(['a', 'c']);
  expect(await site.scrub({ until: Date.now() - 1 })).toMatchObject({ files: 0, left: 3 });
});

test('the rate cap is charged for every byte that is read or written, and makes its users wait', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f', noise(1 << 20)));
  fs.rmSync(site.object('f'));
  const spend = vi.spyOn(Pace.prototype, 'spend');
  await site.scrub({ repair: true, maxRate: 2 ** 40 });
  // The source, the upload, and reading that back.
  expect(Math.floor(spend.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0) / 2 ** 20)).toBe(3);
  spend.mockRestore();
  const stop = new AbortController();
  const waiting = new Pace(1000, stop.signal).spend(1_000_000);
  stop.abort();
  await expect(waiting).rejects.toThrow(/aborted/);
});

test('open faults are kept until a scrub of their place finds them mended', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('a/f'), site.write('b/f'));
  for (const name of ['a/f', 'b/f']) fs.rmSync(site.object(name));
  await site.scrub();
  await site.scrub({ repair: true, paths: [site.path('a')] });
  expect(readScrubStatus(site.state)).toMatchObject({ faulty: 1, examples: [{ path: String(site.path('b/f')) }] });
  expect(readScrubStatus(site.state, String(site.path('a'))).faulty).toBe(0);
  expect(readScrubStatus(site.state, '/elsewhere')).toBeUndefined();
});

test('the copies of a deleted file are looked after while a snapshot may need them', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  await site.scan();
  fs.rmSync(site.path('f'));
  fs.rmSync(site.object('f'));
  expect((await site.scrub({ repair: true })).faults).toMatchObject([{ state: 'former', repaired: true }]);
  expect(holds(site.object('f'), noise(20_000, 'f'))).toBe(true);
});

test('a listing needs the versions of its own day, though they went before it was ingested', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  fs.rmSync(site.path('f'));
  await site.survey();
  await ingest(site.state, [line(site.path('f'), { size: 20_000 })], { acq: '2025-01-01' });
  fs.rmSync(site.object('f'));
  expect((await site.scrub()).faults).toMatchObject([{ state: 'former', problem: 'missing' }]);
});

test('what DeleteOnRecall took is not made again', async () => {
  const site = await cataloguedSite([fsTarget({ DeleteOnRecall: 'true' }), fsTarget()]);
  await site.migrate(site.write('f'));
  await site.recall(site.path('f'));
  expect(await site.scrub({ repair: true })).toMatchObject({ files: 1, faults: [], repaired: 0 });
});

rootTest('a stub that lost its record is checked, and one whose record is damaged is a fault', async () => {
  const site = await cataloguedSite();
  await site.migrate(site.write('stripped'));
  removeXattr(site.path('stripped'), recordName());
  setXattr(site.write('damaged'), recordName(), Buffer.from('{'));
  fs.rmSync(site.object('stripped'));
  expect(problems(await site.scrub())).toEqual(['damaged unreadable', 'stripped missing t1']);
});

test('a repair tells the targets of a chmod', async () => {
  const site = await cataloguedSite();
  fs.chmodSync(site.write('f'), 0o644);
  await site.migrate(site.path('f'));
  fs.chmodSync(site.path('f'), 0o600);
  await site.scrub({ repair: true });
  fs.rmSync(site.path('f'));
  site.loseCatalogue();
  await site.rebuild([site.path('f')]);
  expect(modeOf(site.path('f'))).toBe(0o600);
});

test('a tree that is not there is an error, not a clean scrub', async () => {
  const site = await cataloguedSite();
  fs.rmdirSync(site.data);
  await expect(site.scrub()).rejects.toThrow(/does not exist.*mounted/);
});

test('an owner without root scrubs, repairs and rebuilds sealed stubs', async () => {
  const site = await cataloguedSite();
  await withoutRoot(site.root, async () => {
    fs.chmodSync(site.write('f'), 0o440);
    await site.migrate(site.path('f'));
    site.configure([fsTarget(), fsTarget(), fsTarget()]);
    expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, repaired: 1, copies: 3 });
    expect(modeOf(site.path('f'))).toBe(0);
    fs.rmSync(site.path('f'));
    expect(troubles(await site.rebuild([site.path('f')]))).toEqual([]);
    expect([modeOf(site.path('f')), site.warnings]).toEqual([0o440, []]);
  });
});

test.each([
  ['written to', true],
  ['touched', false],
])(
  'a repair gives an object the new time of a stub that was %s only if it has the same content',
  async (_, isWritten) => {
    const site = await cataloguedSite();
    await site.migrate(site.write('f'));
    fs.chmodSync(site.path('f'), 0o644);
    if (isWritten) fs.writeFileSync(site.path('f'), noise(9000, 'patch'), { flag: 'r+' });
    fs.utimesSync(site.path('f'), 1e9, 1e9);
    await site.scan();
    fs.rmSync(site.object('f'));
    expect(await site.scrub({ repair: true })).toMatchObject({ repaired: 1 });
    fs.rmSync(site.path('f'));
    site.loseCatalogue();
    await site.restore();
    expect(fs.existsSync(site.path('f'))).toBe(!isWritten);
  },
);
