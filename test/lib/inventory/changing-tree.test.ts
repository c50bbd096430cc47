import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { withoutRoot } from '../../helpers/mover.js';
import { scratch } from '../../helpers/scratch.js';
import { walkTree } from '../../helpers/walk.js';

function treeOf(paths) {
  const root = scratch();
  for (const path of paths) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), '');
  }
  const move = (from, to) => fs.renameSync(join(root, from), join(root, to));
  return { root, move };
}

const numbered = (count, name) => Array.from({ length: count }, (_, at) => name(at)).sort();
const atFirst = (change) => (path, count) => count === 1 && change(path);
const openFiles = () => fs.readdirSync('/proc/self/fd').length;

test('a rename above the walker loses nothing, and paths stay as the walk first saw them', () => {
  const all = numbered(40, (at) => `lab/run/d${at}/f`);
  const { root, move } = treeOf(all);
  const { paths, report } = walkTree(
    root,
    {},
    atFirst(() => move('lab', 'lab2')),
  );
  expect(paths).toEqual(all);
  expect(report).toMatchObject({ vanished: 0, unreadable: 0 });
});

test('directories that are renamed or swapped while they wait are found again', () => {
  const all = numbered(10, (at) => `d${at}/f${at}`);
  const { root, move } = treeOf(all);
  const shift = () => {
    for (let at = 9; at >= 0; at--) move(`d${at}`, `d${at + 1}`);
  };
  expect(walkTree(root, {}, atFirst(shift)).paths).toEqual(all);
});

test.each([20, 3000])('each of %i files that are renamed while their directory is read is listed', (count) => {
  const all = numbered(count, (at) => `file-${at}`);
  const { root, move } = treeOf(all);
  const wanted = all.map((path) => fs.statSync(join(root, path)).ino);
  const renameAll = () => {
    for (const path of all) move(path, `${path}.1`);
  };
  const { inodes, report } = walkTree(root, {}, atFirst(renameAll));
  expect(new Set(inodes)).toEqual(new Set(wanted));
  expect(report.vanished).toBe(0);
});

test('a file that takes a name which is listed already keeps its earlier one', () => {
  const { root, move } = treeOf(['a', 'b']);
  const rotate = (first) => {
    move(first, 'old');
    move(first === 'a' ? 'b' : 'a', first);
  };
  const { paths, inodes } = walkTree(root, {}, atFirst(rotate));
  expect([paths, new Set(inodes).size]).toEqual([['a', 'b'], 2]);
});

test('a directory that moves on ahead of the walk is counted once, and one that moves behind it is named', () => {
  const other = (path) => (path[0] === 'a' ? 'b' : 'a');
  const ahead = treeOf(['a/in/f', 'b/in/f']);
  const moveAhead = (path) => ahead.move(dirname(path), `${other(path)}/again`);
  const { paths } = walkTree(ahead.root, {}, atFirst(moveAhead));
  // Without birth times it is counted twice.
  expect(paths).toHaveLength(fs.statSync(ahead.root).birthtimeMs > 0 ? 2 : 3);

  const behind = treeOf(['a/in/f', 'b/in/f']);
  const moveBehind = (path) => behind.move(other(path), `${path[0]}/gone`);
  const result = walkTree(behind.root, {}, atFirst(moveBehind));
  expect(result.report.departed).toEqual([join(behind.root, other(result.paths[0]))]);
});

test("a new entry that is given a removed directory's inode is not taken for it", () => {
  const { root } = treeOf(['a/f', 'b/f', 'c/f']);
  const reuse = (first) => {
    const [one, two] = ['a', 'b', 'c'].filter((name) => name !== first[0]);
    fs.rmSync(join(root, one), { recursive: true });
    fs.writeFileSync(join(root, 'file'), '');
    fs.rmSync(join(root, two), { recursive: true });
    execFileSync('bash', ['-c', 'sleep .01; mkdir new{1,2,3}; touch new{1,2,3}/g'], { cwd: root });
  };
  const { paths, report } = walkTree(root, {}, atFirst(reuse));
  expect([paths.length, report.vanished, report.unreadable]).toEqual([1, 2, 0]);
});

test('directories that are locked during the scan are named as gaps', async () => {
  const { root } = treeOf(['top/a/f', 'top/b/f', 'top/c/f']);
  const lock = () => fs.chmodSync(join(root, 'top'), 0);
  const { paths, report } = await withoutRoot(root, () => walkTree(root, {}, atFirst(lock)));
  expect([paths.length, report.vanished]).toEqual([1, 0]);
  expect(report.gaps.map(({ cause }) => cause)).toEqual(['EACCES', 'EACCES']);
});

test('a scan whose root is removed is incomplete', () => {
  const { root } = treeOf(['tree/a/f', 'tree/b/f']);
  const tree = join(root, 'tree');
  const { report } = walkTree(
    tree,
    {},
    atFirst(() => fs.rmSync(tree, { recursive: true })),
  );
  expect(report.gaps).toEqual([{ path: tree, cause: 'it went away during the scan' }]);
});

test('with no descriptors to spare the walk goes by path, and a rename then makes it incomplete', () => {
  const all = numbered(30, (at) => `top/${'d/'.repeat(at)}side/f`);
  const { root } = treeOf(all);
  const before = openFiles();
  const held = [];
  expect(walkTree(root, { ceiling: 0 }, () => held.push(openFiles() - before)).paths).toEqual(all);
  expect(Math.max(...held)).toBeLessThanOrEqual(3);
  const wide = treeOf(['top/a/f', 'top/b/f']);
  const { report } = walkTree(
    wide.root,
    { ceiling: 0 },
    atFirst(() => wide.move('top', 'top2')),
  );
  expect(report.gaps).toEqual([{ path: join(wide.root, 'top'), cause: 'it moved during the scan' }]);
});

test('a walk that fails closes its descriptors', () => {
  const { root } = treeOf(numbered(40, (at) => `a/${at % 4}/${at}/f`));
  const before = openFiles();
  const fail = (_, count) => expect(count).toBeLessThan(20);
  expect(() => walkTree(root, { limit: 4 }, fail)).toThrow();
  expect(openFiles()).toBe(before);
});

test('snapshot folders are left out and named, unless they are asked for or the root lies in one', () => {
  const all = ['.snapshots/mon/a/f', 'a/.snapshot/hourly/f', 'a/.zfs/snapshot/s/f', 'a/f', 'b/.snapshot'];
  const { root } = treeOf(all);
  const { paths, report } = walkTree(root);
  expect(paths).toEqual(['a/f', 'b/.snapshot']);
  expect(report.leftOut.map(({ path, reason }) => `${path.slice(root.length)} ${reason}`).sort()).toEqual([
    '/.snapshots snapshot folder',
    '/a/.snapshot snapshot folder',
    '/a/.zfs snapshot folder',
  ]);
  expect(walkTree(root, { withSnapshotFolders: true }).paths).toEqual(all);
  expect(walkTree(join(root, '.snapshots/mon')).paths).toEqual(['a/f']);
});

test.each([
  ['*.tmp', ['a/b/c', 'b/c', 'é/c']],
  ['b', ['a/x.tmp', 'é/c']],
  ['./b/', ['a/b/c', 'a/x.tmp', 'é/c']],
  ['a/*', ['b/c', 'é/c']],
  ['?/c', ['a/x.tmp']],
])('the glob %s leaves %j', (glob, left) => {
  const { root } = treeOf(['a/b/c', 'a/x.tmp', 'b/c', 'é/c']);
  const { paths } = walkTree(root, { exclude: [glob] });
  expect(paths.map((path) => Buffer.from(path, 'latin1').toString())).toEqual(left);
});
