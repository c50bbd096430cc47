import * as fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { getXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { recallFiles } from '../../../../lib/mover/hsm/actions/recall.js';
import { repairInPlace, repairStubsBelow } from '../../../../lib/mover/hsm/actions/repair.js';
import { ManagedFile } from '../../../../lib/mover/hsm/stub/managed-file.js';
import { recordName } from '../../../../lib/mover/hsm/stub/record.js';
import { holds, modeOf, noise } from '../../../helpers/mover.js';
import { CONTENT, MTIME, read, siteWith, strip, writeAt } from './tools.js';

const repair = (site, file, as = 'premigrated') => repairInPlace(site.session, file, { as });

function changeRecord(file, change) {
  fs.chmodSync(file, 0o640);
  setXattr(file, recordName(), Buffer.from(change(String(getXattr(file, recordName())))));
}

test.each([
  ['has its record', () => {}],
  ['has lost it', strip],
  ['has a damaged one', (file) => changeRecord(file, () => '{"ver')],
])('a renamed stub that was written to and %s gets its own content, under every name', async (_, mishap) => {
  const site = siteWith();
  const file = await site.stub('report', noise(30_000, 'outdated'));
  fs.renameSync(await site.stub('draft'), file);
  fs.linkSync(file, site.path('link'));
  mishap(file);
  writeAt(file, CONTENT.length, 'note');
  expect(await repair(site, file)).toEqual({ status: 'done', state: 'premigrated', bytes: CONTENT.length });
  const { mtimeNs } = fs.lstatSync(file, { bigint: true });
  expect([holds(site.path('link'), CONTENT), modeOf(file), mtimeNs]).toEqual([true, 0o640, MTIME]);
  expect(await repair(site, file)).toMatchObject({ status: 'unchanged' });
});

test('a repair can leave a stub, and passes over files that have no identity', async () => {
  const site = siteWith();
  const file = await site.stub('f', CONTENT, { forceStubSize: 100 });
  writeAt(file, 10, 'note');
  expect(await repair(site, file, 'stub')).toMatchObject({ state: 'migrated' });
  expect([site.seen(file), modeOf(file)]).toEqual(['migrated', 0]);
  await site.recall(file);
  expect(holds(file, CONTENT)).toBe(true);
  for (const other of [site.write('never migrated'), site.path('gone')])
    expect(await repair(site, other)).toBeUndefined();
});

test('nothing is discarded while the only copy is corrupt, or while the file is open', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  fs.chmodSync(file, 0o640);
  writeAt(file, 0, 'note');
  const fd = fs.openSync(file, 'r');
  await expect(repair(site, file)).rejects.toThrow('has it open');
  fs.closeSync(fd);
  writeAt(site.object('f'), 40_000, 'rot');
  await expect(repair(site, file)).rejects.toThrow('is corrupt');
  expect(String(read(file).subarray(0, 4))).toBe('note');
});

test('a tree is repaired below its new names, and --overwrite-local touches only stubs', async () => {
  const site = siteWith();
  const moved = site.path('moved');
  fs.renameSync(await site.stub('f'), moved);
  const [written, edited] = [await site.stub('written'), site.old('edited')];
  await site.premigrate(edited);
  for (const file of [moved, written, edited]) writeAt(file, CONTENT.length, 'note');
  await recallFiles(site.session, [written, edited], { overwriteLocal: true });
  expect(holds(written, CONTENT)).toBe(true);
  await repairStubsBelow(site.session, [Buffer.from(site.data)], { as: 'premigrated' });
  expect([holds(moved, CONTENT), holds(edited, CONTENT)]).toEqual([true, false]);
});

test('--keep-local finishes a recall that was killed, and keeps only what a person wrote', async () => {
  const site = siteWith();
  const [killed, written] = [await site.stub('killed'), await site.stub('written')];
  for (const file of [killed, written]) {
    changeRecord(file, (record) => record.replace('"migrated"', '"partial"'));
    writeAt(file, 0, CONTENT.subarray(0, 20_000));
  }
  writeAt(written, 30_000, 'note');
  const held = read(written);
  const outcomes = await recallFiles(site.session, [killed, written], { keepLocal: true, recursive: true });
  expect(outcomes.map(({ state }) => state)).toEqual(['premigrated', 'resident']);
  expect([holds(killed, CONTENT), holds(written, held)]).toEqual([true, true]);
});

test('a recalled file is unsealed only after a synced record calls it whole, and its last record is synced', async () => {
  const site = siteWith();
  const file = await site.stub('f');
  const synced = [];
  const { sync } = ManagedFile.prototype;
  const spy = vi.spyOn(ManagedFile.prototype, 'sync').mockImplementation(function () {
    synced.push([this.record.phase, modeOf(file)]);
    return sync.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  await site.recall(file);
  expect(synced.slice(-2)).toEqual([
    ['switching', 0],
    ['premigrated', 0o640],
  ]);
});
