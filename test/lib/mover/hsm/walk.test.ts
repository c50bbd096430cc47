import { rmSync, symlinkSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { expect, test, vi } from 'vitest';
import { filesBelow } from '../../../../lib/mover/catalogue/trees.js';
import { walkAcrossMounts } from '../../../../lib/mover/hsm/walk.js';
import { everythingAt } from '../../../../lib/mover/scrub/tree.js';
import { writeTree } from '../../../helpers/cluster.js';
import { scratch } from '../../../helpers/scratch.js';

const namesIn = (root, paths) => paths.map((path) => relative(root, path.toString())).sort();
const pathsOf = (found) => [...found].map(({ path }) => path);

test('the catalogue looks into snapshot folders, a scrub does not, and neither follows a symlink', () => {
  const root = writeTree(scratch(), { 'lab/file': '', 'lab/.snapshots/day/file': '', '.zfs': '' });
  symlinkSync('lab', join(root, 'link'));
  const onError = vi.fn();
  expect(namesIn(root, [...filesBelow([root], onError)])).toEqual(['.zfs', 'lab/.snapshots/day/file', 'lab/file']);
  const scrubbed = pathsOf(everythingAt(Buffer.from(root), onError));
  expect(namesIn(root, scrubbed)).toEqual(['', '.zfs', 'lab', 'lab/file', 'link']);
  expect(onError).not.toHaveBeenCalled();
});

test('a folder that fails or vanishes is reported, and hides none of its siblings', () => {
  const root = writeTree(scratch(), { 'a/file': '', 'stale/file': '', 'gone/file': '', 'z/file': '' });
  const enters = (folder) => {
    if (basename(folder) === 'stale') throw new Error('stale file handle');
    if (basename(folder) === 'gone') rmSync(folder, { recursive: true });
    return true;
  };
  const failed = [];
  const found = pathsOf(walkAcrossMounts([root], (folder) => failed.push(folder), enters));
  expect(namesIn(root, found)).toEqual(['a', 'a/file', 'gone', 'stale', 'z', 'z/file']);
  expect(namesIn(root, failed)).toEqual(['gone', 'stale']);
});
