import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { listXattrs } from '../../../../lib/base/posix/xattr.js';
import { recallFiles } from '../../../../lib/mover/hsm/actions/recall.js';
import { fsTarget, holds, modeOf, noise, rootTest, troubles } from '../../../helpers/mover.js';
import {
  backUp,
  CONTENT,
  MARKER,
  MTIME,
  NOTHING,
  read,
  restore,
  siteWith,
  strip,
  syncAttributes,
  writeAt,
} from './tools.js';

const ZEROS = Buffer.alloc(CONTENT.length);
const recallWith = async (site, file, options) => (await recallFiles(site.session, [file], options))[0];

function replaced(file, keep, change = {}) {
  const backup = backUp(file);
  fs.rmSync(file);
  return restore(file, { ...backup, ...change }, keep);
}

const MISHAPS = {
  'lost all its attributes': (file) => strip(file),
  'got the record that it had when it was premigrated': (file, earlier) => syncAttributes(file, earlier),
  'was restored with only its marker': (file) => replaced(file, MARKER),
  'was restored with no attribute, to the second': (file) =>
    replaced(file, NOTHING, { mtime: MTIME - (MTIME % 1_000_000_000n) }),
};

describe.each([
  ['with the catalogue', true],
  ['by its object alone', false],
])('%s', (_, hasCatalogue) => {
  test.each(Object.entries(MISHAPS))('a stub that %s is not uploaded, and is refilled', async (_, mishap) => {
    const site = siteWith({ hasCatalogue });
    for (const [name, forceStubSize, first] of [
      ['a', 0, site.migrate],
      ['b', 5000, site.recall],
    ]) {
      const content = noise(50_000, name);
      const file = site.old(name, content);
      await site.premigrate(file);
      const earlier = backUp(file);
      await site.migrate(file, { forceStubSize });
      mishap(file, earlier);
      if (hasCatalogue) expect(site.seen(file)).toBe('stripped');
      expect(troubles([await first(file), await site.recall(file)])).toEqual([]);
      expect([holds(file, content), modeOf(file), site.seen(file)]).toEqual([true, 0o640, 'premigrated']);
    }
    expect(site.objects().filter((name) => !name.startsWith('.ilm/attributes/'))).toEqual(['a', 'b']);
    expect(site.warnings).toEqual(Array(2).fill(expect.stringContaining('had lost its record')));
  });

  test('zeros that a person wrote over a recalled file stay, even with its time set back', async () => {
    const site = siteWith({ hasCatalogue });
    for (const [name, then] of [
      ['kept', () => {}],
      ['stripped', strip],
    ]) {
      const file = await site.stub(name);
      await site.recall(file);
      writeAt(file, 0, ZEROS);
      setTimes(file, MTIME, MTIME);
      then(file);
      expect(troubles([await site.recall(file), await site.migrate(file), await site.recall(file)])).toEqual([]);
      expect(holds(file, ZEROS)).toBe(true);
    }
  });

  test("a new file of zeros or holes under a stub's name and size stays", async () => {
    const site = siteWith({ hasCatalogue });
    const file = await site.stub('f');
    for (const bytes of [ZEROS, '']) {
      fs.rmSync(file);
      fs.writeFileSync(file, bytes);
      fs.truncateSync(file, ZEROS.length);
      expect(troubles([await site.recall(file), await site.migrate(file), await site.recall(file)])).toEqual([]);
      expect(holds(file, ZEROS)).toBe(true);
    }
  });

  test.each([
    ['its marker', MARKER],
    ['its record and marker', /./],
  ])('a whole or different file that has gained %s from a stub migrates as itself', async (_, keep) => {
    const site = siteWith({ hasCatalogue });
    const backup = backUp(await site.stub('f'));
    for (const [name, bytes] of [
      ['whole', CONTENT],
      ['other', Buffer.alloc(CONTENT.length, 'other')],
    ]) {
      const file = restore(site.path(name), { ...backup, bytes, mode: 0o600 }, keep);
      expect(await site.migrate(file)).toMatchObject({ status: 'done', state: 'migrated' });
      await site.recall(file);
      expect([holds(file, bytes), modeOf(file)]).toEqual([true, 0o600]);
    }
  });
});

test('a stripped stub is known by its inode after a rename and a touch, however small its hole', async () => {
  const site = siteWith();
  for (const [size, forceStubSize] of [
    [50_000, 0],
    [1, 0],
    [3000, 100],
  ]) {
    const file = site.path(`moved-${size}`);
    fs.renameSync(await site.stub('f', noise(size), { forceStubSize }), file);
    strip(file);
    setTimes(file, 7n, 7n);
    await site.recall(file);
    expect([holds(file, noise(size)), fs.lstatSync(file, { bigint: true }).mtimeNs]).toEqual([true, 7n]);
  }
});

test('a migration frees the zeros that a restored stub has written out', async () => {
  const site = siteWith();
  const file = replaced(await site.stub('f'), MARKER);
  await site.migrate(file);
  expect(fs.lstatSync(file, { bigint: true })).toMatchObject({ mtimeNs: MTIME, blocks: expect.toBeOneOf([0n, 8n]) });
  await site.recall(file);
  expect(holds(file, CONTENT)).toBe(true);
});

test('a stub that is copied over another, with only its marker, is recalled as the copied one', async () => {
  const site = siteWith();
  const under = site.write('under', noise(CONTENT.length, 'under'));
  await site.migrate(under);
  restore(under, backUp(await site.stub('over')), MARKER);
  await site.recall(under);
  expect(holds(under, CONTENT)).toBe(true);
});

test.each([
  ['a stub', () => {}],
  ['a stripped stub', strip],
  ['a stub with only its marker', (file) => replaced(file, MARKER)],
])('%s that is written to, if only with zeros, is named and left alone', async (_, mishap) => {
  const site = siteWith();
  for (const [name, offset, bytes] of [
    ['appended', CONTENT.length, 'note'],
    ['patched', 9000, 'note'],
    ['zeroed', 0, ZEROS],
  ]) {
    const file = await site.stub(name, noise(CONTENT.length, name));
    mishap(file);
    writeAt(file, offset, bytes);
    const held = read(file);
    for (const action of [site.migrate, site.recall]) expect((await action(file)).reason).toMatch(/written to/);
    expect([site.seen(file), read(file).equals(held)]).toEqual(['written', true]);
    expect(await recallWith(site, file, { keepLocal: true })).toMatchObject({ state: 'resident' });
    expect([site.seen(file), modeOf(file)]).toEqual(['resident', 0o640]);
    expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
    expect(holds(file, held)).toBe(true);
  }
});

test('a stripped stub that has been rewritten in place is resident', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  strip(file);
  fs.writeFileSync(file, 'new work');
  expect(await site.recall(file)).toMatchObject({ status: 'unchanged', state: 'resident' });
  expect([site.seen(file), String(read(file))]).toEqual(['resident', 'new work']);
});

test('a recall that the catalogue missed does not make a sparse file a stub again', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  await site.open().recall([file]);
  fs.truncateSync(file, 0);
  fs.truncateSync(file, CONTENT.length);
  expect([site.seen(file), (await site.recall(file)).state, holds(file, ZEROS)]).toEqual([
    'resident',
    'resident',
    true,
  ]);
});

describe('zeros that only may be a stub', () => {
  const COPIES = {
    'an unsealed copy without attributes': (backup) => ({ ...backup, mode: 0o640 }),
    'a sealed copy with a new time': (backup) => ({ ...backup, mtime: 5n }),
  };

  test.each(Object.entries(COPIES))('%s is neither uploaded nor filled until a person names it', async (_, change) => {
    const site = siteWith();
    const file = restore(site.path('copy'), change(backUp(await site.stub('f'))), NOTHING);
    expect(site.seen(file)).toBe('unknown');
    for (const action of [site.migrate, site.recall]) expect((await action(file)).reason).toMatch(/--keep-local/);
    expect((await recallWith(site, file, { keepLocal: true, recursive: true })).reason).toMatch(/name the file/);
    expect(site.objects()).toEqual(['f']);
    await recallWith(site, file, { keepLocal: true });
    expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
    expect(read(file).equals(ZEROS)).toBe(true);
  });

  test("a sealed copy that has taken its stub's name, as after sed -i, is filled when asked", async () => {
    const site = siteWith();
    const file = replaced(await site.stub('f'), NOTHING, { mtime: 5n });
    expect([site.seen(file), (await site.recall(file)).status]).toEqual(['unknown', 'failed']);
    await recallWith(site, file, { overwriteLocal: true });
    expect([holds(file, CONTENT), modeOf(file)]).toEqual([true, 0o640]);
  });

  test('of two stubs with one size and time, a bare copy is the one whose name it has, or neither', async () => {
    const site = siteWith();
    const backup = backUp(await site.stub('a'));
    await site.stub('b', noise(CONTENT.length, 'b'));
    fs.mkdirSync(site.path('restored'));
    const [named, unnamed] = ['a', 'c'].map((name) => restore(site.path(`restored/${name}`), backup, NOTHING));
    expect(await site.mover.recall([named, unnamed])).toMatchObject([{ status: 'done' }, { status: 'failed' }]);
    expect(holds(named, CONTENT)).toBe(true);
  });

  test('a different file that has the size and time of a stub, and ends in zeros, is cleared for good', async () => {
    const site = siteWith();
    await site.stub('f');
    const bytes = Buffer.concat([noise(100, 'other')], CONTENT.length);
    const other = site.old('other', bytes);
    expect(await site.recall(other)).toMatchObject({ status: 'unchanged', state: 'resident' });
    expect([site.seen(other), holds(other, bytes)]).toEqual(['resident', true]);
    expect(site.session.catalogue.byPath(other)).toEqual([]);
  });

  test('a file of zeros that arrived with its siblings is no copy of them', async () => {
    const site = siteWith();
    const zeros = site.old('zeros', ZEROS);
    // The catalogue's clock must have passed the file's birth.
    await expect.poll(() => Date.now() - fs.lstatSync(zeros).birthtimeMs).toBeGreaterThan(25);
    await site.stub('sibling');
    expect(await site.migrate(zeros)).toMatchObject({ status: 'done' });
  });
});

rootTest.each([
  ['belongs to someone else', (file) => fs.chownSync(file, 1234, 1234)],
  ['anyone may write and read', (file) => fs.chmodSync(file, 0o666)],
])('a marker or a likeness brings no content into a file that %s', async (_, expose) => {
  const site = siteWith();
  const backup = backUp(await site.stub('secret'));
  for (const [name, keep] of [
    ['marked', MARKER],
    ['alike', NOTHING],
  ]) {
    const file = restore(site.path(name), backup, keep);
    expose(file);
    for (const options of [{}, { overwriteLocal: true }])
      expect((await recallWith(site, file, options)).reason).toMatch(/open to other people/);
    expect(holds(file, ZEROS)).toBe(true);
  }
});

test('a restored stub never deletes the object that its original needs', async () => {
  const site = siteWith({ targets: [fsTarget({ DeleteOnRecall: true })] });
  const copy = restore(site.path('copy'), backUp(await site.stub('f')), MARKER);
  await site.recall(copy);
  expect([holds(copy, CONTENT), site.objects()]).toEqual([true, ['f']]);
});

test('a stub is recalled from a copy that only the catalogue knows', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  const { catalogue } = site.session;
  const [{ item }] = catalogue.byPath(file);
  fs.renameSync(site.object('f'), site.object('repaired'));
  catalogue.recordCopy(item, { key: '01', location: 't1:repaired' }, 'verified');
  await site.recall(file);
  expect(holds(file, CONTENT)).toBe(true);
});

test('an empty file is premigrated, and neither sealed nor marked', async () => {
  const site = siteWith();
  const file = site.old('empty', '');
  expect(await site.open({ unwatchedStubs: false }).migrate([file])).toMatchObject([{ state: 'premigrated' }]);
  expect([modeOf(file), listXattrs(file).filter((name) => MARKER.test(name))]).toEqual([0o640, []]);
});

test.each([
  ['640', 0o640, 0o640],
  ['g+w', 0o020, 0o664],
  ['go-rwx', 0o000, 0o644],
  ['u+rw', 0o600, 0o600],
])('chmod %s on a sealed stub of mode 644 gives the mode that the manual states', async (_, live, recalled) => {
  const site = siteWith();
  const file = site.write('f');
  fs.chmodSync(file, 0o644);
  await site.migrate(file);
  fs.chmodSync(file, live);
  await site.recall(file);
  expect(modeOf(file)).toBe(recalled);
});

describe('a stripped stub that is copied onto another managed file is refilled or refused', () => {
  const KINDS = {
    'a premigrated file': (site, file) => site.premigrate(file),
    'a stub that keeps more bytes than the copy has': (site, file) => site.migrate(file, { forceStubSize: 65_536 }),
  };
  test.each(Object.keys(KINDS).flatMap((kind) => [true, false].map((hasRecord) => [kind, hasRecord])))(
    'onto %s, with an older record: %s',
    async (kind, hasRecord) => {
      const site = siteWith();
      const source = site.old('source');
      await site.premigrate(source);
      const whole = backUp(source);
      await site.migrate(source);
      if (hasRecord) syncAttributes(source, whole);
      else strip(source);
      const file = site.write('f', noise(200_000));
      expect(await KINDS[kind](site, file)).toMatchObject({ status: 'done' });
      restore(file, backUp(source));
      await site.migrate(file);
      const { status } = await site.recall(file);
      expect(status === 'failed' || holds(file, CONTENT)).toBe(true);
    },
  );
});

test('a restored copy of a stub that had been emptied loses its marks', async () => {
  const site = siteWith();
  const backup = { ...backUp(await site.stub('f')), bytes: '' };
  const copy = restore(site.path('copy'), backup, MARKER);
  await site.recall(copy);
  expect([modeOf(copy), listXattrs(copy).filter((name) => MARKER.test(name))]).toEqual([0o640, []]);
});

test.each([
  [0, 4096],
  [4096, 0],
])('a stub is recalled with the record from when it kept %i bytes, though it keeps %i', async (before, now) => {
  const site = siteWith();
  const file = await site.stub('f', CONTENT, { forceStubSize: before });
  const older = backUp(file);
  await site.recall(file);
  await site.migrate(file, { forceStubSize: now });
  syncAttributes(file, older);
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  expect(holds(file, CONTENT)).toBe(true);
});

test('a marked copy that was cut short is refused, whatever other stubs of its content keep', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  const backup = backUp(file);
  await site.recall(file);
  await site.migrate(file, { forceStubSize: 4096 });
  const copy = restore(site.path('copy'), { ...backup, bytes: Buffer.alloc(700), mtime: MTIME * 2n }, MARKER);
  expect((await site.recall(copy)).reason).toMatch(/written to/);
});
