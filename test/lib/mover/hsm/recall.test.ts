import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { getXattr, listXattrs, setXattr } from '../../../../lib/base/posix/xattr.js';
import { recallFiles } from '../../../../lib/mover/hsm/actions/recall.js';
import { unseal } from '../../../../lib/mover/hsm/mover.js';
import { ManagedFile } from '../../../../lib/mover/hsm/stub/managed-file.js';
import { recordName } from '../../../../lib/mover/hsm/stub/record.js';
import { fsTarget, holds, modeOf, moverSite, noise, rootTest, stateOf, troubles } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';

const CONTENT = noise(50_000);

async function stubIn(site, name = 'f', options = {}) {
  const file = site.write(name, CONTENT);
  expect(await site.migrate(file, options)).toMatchObject({ state: 'migrated' });
  return file;
}

function overwrite(path, offset, text) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, text, offset);
  fs.closeSync(fd);
}

const DAMAGE = [
  ['missing', (object) => fs.rmSync(object), /is missing/],
  ['short', (object) => fs.truncateSync(object, 10), /is corrupt: it has 10 bytes/],
  ['corrupt', (object) => overwrite(object, 40_000, 'rot'), /is corrupt: its SHA-512/],
  ['corrupt in the part that the stub keeps', (object) => overwrite(object, 5, 'rot'), /is corrupt: its SHA-512/],
];

test.each(DAMAGE)('an object that is %s fails its own file only, which stays a stub', async (_, damage, reason) => {
  const site = moverSite([fsTarget({ DeleteOnRecall: true })]);
  const files = [await stubIn(site, 'a'), await stubIn(site, 'b', { forceStubSize: 100 }), await stubIn(site, 'c')];
  const facts = () =>
    (({ blocks, mode, mtimeNs, size }) => ({ blocks, mode, mtimeNs, size }))(fs.lstatSync(files[1], { bigint: true }));
  const before = facts();
  damage(site.object('b'));
  expect(await site.mover.recall(files)).toMatchObject([
    { status: 'done' },
    { status: 'failed', reason: expect.stringMatching(reason) },
    { status: 'done' },
  ]);
  expect([files.map(stateOf), facts()]).toEqual([['resident', 'migrated', 'resident'], before]);
  fs.writeFileSync(site.object('b'), CONTENT);
  await site.recall(files[1], { deleteRemote: false });
  expect(holds(files[1], CONTENT)).toBe(true);
});

test.each(DAMAGE)('recall goes top down, and past an object that is %s', async (_, damage) => {
  const site = moverSite([fsTarget(), fsTarget(), fsTarget()]);
  const file = await stubIn(site, 'f', { forceStubSize: 100 });
  damage(site.object('f'));
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  expect([holds(file, CONTENT), site.warnings]).toEqual([
    true,
    [expect.stringContaining('came from target t2, after a failure on target t1')],
  ]);
  // The next migration mends the first target instead of counting its copy.
  await site.migrate(file);
  expect(await site.open({ endpoints: ['t1'] }).recall([file])).toMatchObject([{ status: 'done' }]);
});

describe('a full disk', () => {
  async function smallDisk(path) {
    fs.mkdirSync(path);
    await execa('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', path]);
    onTestFinished(() => execa('umount', [path]));
  }

  rootTest('fails a recall, gives its blocks back, and lets it succeed later', async () => {
    const root = scratch();
    await smallDisk(join(root, 'data'));
    const site = moverSite([fsTarget({ DeleteOnRecall: true })], '', root);
    const file = site.write('f', noise(700_000));
    await site.migrate(file);
    site.write('filler', noise(700_000));
    expect((await site.recall(file)).reason).toMatch(/^the disk is full/);
    expect([stateOf(file), modeOf(file), fs.lstatSync(file).blocks, site.objects()]).toEqual(['migrated', 0, 0, ['f']]);
    fs.rmSync(site.path('filler'));
    await site.recall(file);
    expect(holds(file, noise(700_000))).toBe(true);
  });

  rootTest('on the target fails a migration and leaves no fragment', async () => {
    const root = scratch();
    await smallDisk(join(root, 'store1'));
    const site = moverSite([fsTarget({ EnsureMountPoint: join(root, 'store1') })], '', root);
    const file = site.write('f', noise(2 << 20));
    expect((await site.migrate(file)).reason).toMatch(/^target t1: the disk is full/);
    expect([stateOf(file), holds(file, noise(2 << 20)), site.objects()]).toEqual(['resident', true, []]);
  });
});

describe('a stub that was changed', () => {
  test.each([
    ['replaced', (file) => fs.writeFileSync(file, 'new work')],
    ['appended to', (file) => fs.appendFileSync(file, 'new work')],
    ['written in its hole', (file) => overwrite(file, 30_000, 'new work')],
    ['written in its head', (file) => overwrite(file, 10, 'new work')],
  ])('is not recalled over if it was %s, even with its time set back', async (_, change) => {
    const site = moverSite();
    const file = await stubIn(site, 'f', { forceStubSize: 100 });
    const { atimeNs, mtimeNs } = fs.lstatSync(file, { bigint: true });
    fs.chmodSync(file, 0o644);
    change(file);
    const written = fs.readFileSync(file);
    expect((await site.migrate(file)).reason).toMatch(/has been written to/);
    setTimes(file, atimeNs, mtimeNs);
    expect((await site.recall(file)).reason).toMatch(/has been written to.*--keep-local/);
    expect(await recallFiles(site.mover.session, [file], { keepLocal: true })).toMatchObject([{ state: 'resident' }]);
    expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
    expect([holds(file, written), holds(site.object('f'), CONTENT)]).toEqual([true, true]);
  });

  test('is not recalled over if it was written to after a crash', async () => {
    const site = moverSite();
    const file = await stubIn(site);
    fs.chmodSync(file, 0o644);
    setXattr(file, recordName(), Buffer.from(String(getXattr(file, recordName())).replace('"migrated"', '"partial"')));
    overwrite(file, 30_000, 'new work');
    expect((await site.recall(file)).reason).toMatch(/has been written to/);
    expect(fs.readFileSync(file, 'latin1')).toContain('new work');
  });

  test('keeps a new name, time and mode', async () => {
    const site = moverSite();
    fs.renameSync(await stubIn(site), join(site.root, 'elsewhere'));
    const file = Buffer.from(join(site.root, 'elsewhere'));
    setTimes(file, 5n, -7n);
    fs.chmodSync(file, 0o600);
    await site.recall(file);
    expect([fs.lstatSync(file, { bigint: true }).mtimeNs, modeOf(file), holds(file, CONTENT)]).toEqual([
      -7n,
      0o600,
      true,
    ]);
  });

  rootTest('loses setuid and capabilities with a new owner, and only then', async () => {
    const site = moverSite();
    const capability = Buffer.from('0100000200200000000000000000000000000000', 'hex');
    const files = ['same', 'given'].map((name) => site.write(name));
    for (const file of files) {
      fs.chmodSync(file, 0o4755);
      setXattr(file, 'security.capability', capability);
    }
    await site.mover.migrate(files);
    fs.chownSync(files[1], 1234, 1234);
    await site.mover.recall(files);
    expect(files.map((file) => [modeOf(file), getXattr(file, 'security.capability')])).toEqual([
      [0o4755, capability],
      [0o755, undefined],
    ]);
  });

  test.each([
    ['{"version":2}', /format version 2.*Upgrade/],
    ['{"version":1,"phase":"migr', /attribute is damaged/],
  ])('is left alone if its record reads %s', async (record, reason) => {
    const site = moverSite();
    const file = await stubIn(site);
    fs.chmodSync(file, 0o644);
    setXattr(file, recordName(), Buffer.from(record));
    for (const action of [site.migrate, site.recall]) expect((await action(file)).reason).toMatch(reason);
  });
});

rootTest('a program that gets past the seal at the last instant reads the content, not zeros', async () => {
  const site = moverSite();
  const file = site.write('f', 'content');
  const { restoreTimes } = ManagedFile.prototype;
  let reader = null;
  const spy = vi.spyOn(ManagedFile.prototype, 'restoreTimes').mockImplementationOnce(function (record) {
    reader = execa('cat', [String(file)]);
    const isHeldBack = () =>
      new RegExp(`BREAKING .*:${fs.lstatSync(file).ino} `).test(fs.readFileSync('/proc/locks', 'utf8'));
    while (!isHeldBack());
    restoreTimes.call(this, record);
  });
  onTestFinished(() => spy.mockRestore());
  expect(await site.migrate(file)).toMatchObject({ status: 'skipped', cause: 'open' });
  expect([(await reader).stdout, stateOf(file)]).toEqual(['content', 'premigrated']);
});

test('a recall through an open descriptor fills that descriptor', async () => {
  const site = moverSite();
  const file = await stubIn(site);
  await unseal(file);
  const fd = fs.openSync(file, 'r+');
  expect(await site.mover.recallOpen(fd)).toMatchObject({ path: file, status: 'done', bytes: CONTENT.length });
  expect(fs.readFileSync(fd).equals(CONTENT)).toBe(true);
  expect(await site.mover.recallOpen(fd)).toMatchObject({ status: 'unchanged', state: 'premigrated' });
  fs.closeSync(fd);
});

test('a recall goes by the live file, which may have been migrated since a plan saw it resident', async () => {
  const site = moverSite();
  const path = site.write('f', CONTENT);
  const { ino, size, mtimeNs } = fs.lstatSync(path, { bigint: true });
  await site.migrate(path);
  expect(await site.recall({ path, expected: { inode: ino, size, modifyUs: mtimeNs / 1000n } })).toMatchObject({
    status: 'done',
  });
  expect(holds(path, CONTENT)).toBe(true);
});

describe('deleting objects', () => {
  const remove = async (site, file, options) =>
    (await recallFiles(site.mover.session, [file], { deleteRemote: true, ...options }))[0];

  test('DeleteOnRecall applies to its own target, and the last deletion removes every attribute', async () => {
    const site = moverSite([fsTarget(), fsTarget({ DeleteOnRecall: true })]);
    const file = await stubIn(site);
    expect(await site.recall(file)).toMatchObject({ state: 'premigrated' });
    expect([site.objects(0), site.objects(1)]).toEqual([['f'], []]);
    expect(await remove(site, file)).toMatchObject({ status: 'done', state: 'resident' });
    expect([site.objects(0), listXattrs(file), holds(file, CONTENT)]).toEqual([[], [], true]);
  });

  test('an object that differs from the local file stays, unless the hash check is skipped', async () => {
    const site = moverSite();
    const file = site.write('f', CONTENT);
    await site.premigrate(file);
    overwrite(file, 0, 'edit');
    expect((await remove(site, file)).reason).toMatch(/--skip-check-hash/);
    expect(site.objects()).toEqual(['f']);
    await remove(site, file, { skipHashCheck: true });
    expect(site.objects()).toEqual([]);
  });

  test("another stub's object stays, though it has this file's name and content, unless the UUID check is skipped", async () => {
    const site = moverSite();
    fs.renameSync(await stubIn(site), site.path('moved'));
    const file = site.write('f', CONTENT);
    expect((await remove(site, file)).reason).toMatch(/does not have this file's UUID/);
    expect(site.objects()).toEqual(['f']);
    await remove(site, file, { skipUuidCheck: true });
    expect(site.objects()).toEqual([]);
  });

  describe('when a stub has been copied', () => {
    async function copiedStub() {
      const site = moverSite([fsTarget({ DeleteOnRecall: true })]);
      const original = await stubIn(site);
      await unseal(original);
      await execa('cp', ['-a', String(original), String(site.path('copy'))]);
      return { site, original, copy: site.path('copy') };
    }

    test('the copy never deletes the object, and gets one of its own when it is migrated', async () => {
      const { site, original, copy } = await copiedStub();
      await site.recall(copy);
      expect((await remove(site, copy)).reason).toMatch(/it is a copy of another file/);
      await site.migrate(copy);
      expect(troubles([await site.recall(original), await site.recall(copy)])).toEqual([]);
      expect([holds(original, CONTENT), holds(copy, CONTENT)]).toEqual([true, true]);
    });

    test('the original keeps the object if the copy is in the same batch', async () => {
      const { site, original, copy } = await copiedStub();
      expect(troubles(await site.mover.recall([original, copy]))).toEqual([]);
      expect([holds(copy, CONTENT), site.objects()]).toEqual([true, ['f']]);
    });

    test('otherwise there is a warning beforehand, and the copy fails with the cause', async () => {
      const { site, original, copy } = await copiedStub();
      expect(site.warnings).toEqual([
        expect.stringMatching(/With DeleteOnRecall, a copy of a stub .* loses its content/),
      ]);
      await site.recall(original);
      expect((await site.recall(copy)).reason).toMatch(/is missing.*This file is a copy of a stub/);
      expect(stateOf(copy)).toBe('migrated');
    });
  });
});
