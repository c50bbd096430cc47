import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, test } from 'vitest';
import { range } from '../../../../lib/base/batches.js';
import { Catalogue } from '../../../../lib/mover/catalogue/catalogue.js';
import { IndexReader, IndexWriter } from '../../../../lib/mover/catalogue/files/key-index.js';
import { readSightings } from '../../../../lib/mover/catalogue/files/sightings.js';
import { mergeItems } from '../../../../lib/mover/catalogue/item.js';
import { oldestCheckFirst } from '../../../../lib/mover/catalogue/oldest-first.js';
import { CatalogueReader } from '../../../../lib/mover/catalogue/reader.js';
import { scratch } from '../../../helpers/scratch.js';
import { itemAt } from './items.js';

const strict = (data) => new CatalogueReader(data, { isStrict: true });
const partOf = (data, ending) =>
  join(
    data,
    'catalogue',
    fs.readdirSync(join(data, 'catalogue')).find((name) => name.endsWith(ending)),
  );

async function filled(items, { isFolded = true } = {}) {
  const data = scratch();
  const catalogue = new Catalogue(data, { isStrict: true });
  for (const item of items) catalogue.add(item);
  if (isFolded) await catalogue.compact();
  await catalogue.close();
  return data;
}

test.each([false, true])('an item is found by each of its keys (folded: %s)', async (isFolded) => {
  const items = range(0, 300).map((at) => itemAt(at, { path: `/fs/\xe4\n"${at}` }));
  const reader = strict(await filled(items, { isFolded }));
  for (const item of items) {
    const [file] = item.files;
    expect([reader.byUuid(item.uuid), reader.bySha512(item.sha512)]).toEqual([item, [item]]);
    expect(reader.byInode(file.inode)).toEqual([{ item, file }]);
    expect(reader.byPath(Buffer.from(file.path, 'latin1'))).toEqual([{ item, file }]);
    expect(reader.bySizeAndTime(item.size, file.mtime.replace(/.{9}$/, '000000000'))).toEqual([{ item, file }]);
  }
  expect(reader.byInode('7@1')).toEqual([]);
  reader.release();
});

test("a writer finds at once what it and others have written, with all of an item's pieces", async () => {
  const data = scratch();
  const [own, other] = [new Catalogue(data, { isStrict: true }), new Catalogue(data, { isStrict: true })];
  const byInode = (at) => own.byInode(itemAt(at).files[0].inode).map(({ item }) => item);
  own.add(itemAt(1));
  expect([byInode(2), byInode(1)]).toEqual([[], [itemAt(1)]]);
  other.add(itemAt(2));
  own.add({ ...itemAt(2, {}, { checked: 5000 }), files: [] });
  expect(byInode(2)).toEqual([itemAt(2, {}, { checked: 5000 })]);
  await Promise.all([own.close(), other.close()]);
});

test('an index that overflows memory finds every position of a hash', () => {
  const path = join(scratch(), 'index');
  const writer = new IndexWriter(path, 512);
  const hashOf = (at) => Math.imul(at % 7, 0x9e3779b1) >>> 0;
  for (const at of range(0, 5000)) writer.add(hashOf(at), at);
  writer.finish();
  const fd = fs.openSync(path, 'r');
  const reader = IndexReader.load(fd);
  for (const first of range(0, 7))
    expect(reader.positionsOf(hashOf(first))).toEqual(range(0, 5000).filter((at) => at % 7 === first));
  fs.closeSync(fd);
});

test('pieces merge to the same item in any order, and however often', () => {
  const pieces = [
    itemAt(1, { gone: 2000 }, { corrupt: 2000 }),
    itemAt(1, { seen: 3000, mode: 0o600 }, { checked: 3000, tag: 'new' }),
    itemAt(1, { unseen: 4000 }, { missing: 2500 }),
  ];
  const expected = itemAt(1, { seen: 3000, mode: 0o600, unseen: 4000 }, { checked: 3000, tag: 'new', corrupt: 2000 });
  for (const order of ['012', '021', '102', '120', '201', '210', '01201'])
    expect(mergeItems([...order].map((at) => pieces[at]))).toEqual(expected);
});

test('checks are due oldest first, and failed ones before all', async () => {
  const copies = [{ checked: 5000 }, { checked: 9000, missing: 9500 }, { checked: 2000 }];
  const reader = strict(await filled(copies.map((copy, at) => itemAt(at, {}, copy))));
  expect([...oldestCheckFirst(reader, 'checked')].map(({ size }) => size - 4096)).toEqual([1, 2, 0]);
  reader.release();
});

test('nothing is lost or hidden while several processes write and fold, and are killed', async () => {
  const data = scratch();
  const reader = strict(data);
  const added = [];
  const write = async (first) => {
    const script = join(import.meta.dirname, 'writer-child.js');
    const child = spawn(process.execPath, [script, data, String(first)], { stdio: ['ignore', 'pipe', 'inherit'] });
    const exit = once(child, 'exit');
    try {
      for await (const line of createInterface(child.stdout)) {
        added.push(itemAt(Number(line)));
        expect(reader.byUuid(added.at(-1).uuid)).toEqual(added.at(-1));
        if (Number(line) === first + 100) break;
      }
    } finally {
      child.kill('SIGKILL');
    }
    expect(await exit).toEqual([null, 'SIGKILL']);
  };
  await Promise.all([1e6, 2e6, 3e6].map(write));
  reader.release();
  await new Catalogue(data, { isStrict: true }).compact();
  const kept = new Set([...reader.items()].map(({ uuid }) => uuid));
  expect([added.length, added.filter(({ uuid }) => !kept.has(uuid))]).toEqual([303, []]);
});

test('a line that a crash tore is no damage', async () => {
  const data = await filled([itemAt(1)], { isFolded: false });
  fs.appendFileSync(partOf(data, '.closed'), '\0\0\0"}\n{"uuid":"');
  expect([...strict(data).items()]).toEqual([itemAt(1)]);
});

test.each([
  ['a segment that was cut short', (data) => fs.truncateSync(partOf(data, '.rows'), 700), 1],
  ['a lost index', (data) => fs.rmSync(partOf(data, '.index')), 3],
])('%s is reported, and what is left of it is kept', async (_, damage, left) => {
  const data = await filled([1, 2, 3].map((at) => itemAt(at)));
  damage(data);
  const warnings = [];
  expect([...new CatalogueReader(data, { warn: (text) => warnings.push(text) }).items()]).toHaveLength(left);
  expect(warnings).toEqual([expect.stringMatching(/is damaged. Run `ilm catalogue --rebuild`/)]);
  expect(() => [...strict(data).items()]).toThrow(/is damaged/);
  await new Catalogue(data, { isStrict: true }).compact({ everything: true });
  expect([...strict(data).items()]).toHaveLength(left);
});

test.each([
  [/newer format/, (folder) => fs.writeFileSync(join(folder, 'a.v2.rows'), '')],
  [/can be written by other users/, (folder) => fs.chmodSync(folder, 0o777)],
])('a catalogue is refused with %s', async (message, change) => {
  const data = await filled([itemAt(1)]);
  change(join(data, 'catalogue'));
  expect(() => strict(data).byUuid(itemAt(1).uuid)).toThrow(message);
  expect(new CatalogueReader(data).byUuid(itemAt(1).uuid)).toBeUndefined();
});

test('format 1 is read whole', () => {
  const data = scratch();
  fs.cpSync(join(import.meta.dirname, 'format-1'), join(data, 'catalogue'), { recursive: true });
  fs.chmodSync(join(data, 'catalogue'), 0o750);
  const place = { mount: '/fs', handle: '08000000010000000100000002000000', acl: '' };
  const expected = [
    itemAt(1, { ...place, gone: 2000 }, { checked: 1500, verified: 1500, deleted: 3000 }),
    itemAt(2, { path: '/fs/\xe4\xff' }, { location: 't1:\xc3\xa4', corrupt: 1200, missing: 1300 }),
    itemAt(3, { state: 'premigrated', unseen: 2000 }),
  ];
  const reader = strict(data);
  for (const item of expected) {
    const [file] = item.files;
    const matches = [
      reader.byInode(file.inode),
      reader.byPath(Buffer.from(file.path, 'latin1')),
      reader.bySizeAndTime(item.size, file.mtime),
    ];
    expect([
      reader.byUuid(item.uuid),
      ...reader.bySha512(item.sha512),
      ...matches.flat().map((match) => match.item),
    ]).toEqual(Array(5).fill(item));
  }
  expect(readSightings(data)).toEqual([{ root: '/fs', by: 'scan', began: 4000 }]);
  reader.release();
});
