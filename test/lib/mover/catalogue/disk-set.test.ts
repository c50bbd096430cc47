import { readdirSync, readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { unlessMissing } from '../../../../lib/base/errors.js';
import { DiskSet } from '../../../../lib/mover/catalogue/disk-set.js';

// SQLite spells its name backwards in those of its temporary files.
const scratchFiles = () =>
  readdirSync('/proc/self/fd')
    .map((fd) => unlessMissing(() => readlinkSync(`/proc/self/fd/${fd}`)) ?? '')
    .filter((path) => path.includes('/etilqs_'));

test('a large scratch table goes to a file that has no name', () => {
  const before = scratchFiles();
  const set = new DiskSet();
  const name = (at) => String(at).padEnd(4000, 'x');
  for (let at = 0; at < 2000; at++) set.add(name(at));
  expect(scratchFiles().filter((path) => !before.includes(path))).toEqual([expect.stringMatching(/\(deleted\)$/)]);
  expect([set.has(name(7)), set.has(name(2000))]).toEqual([true, false]);
  set.close();
});
