// Scans trees that a seeded sequence of renames, deletions and mounts changes meanwhile, and prints what each scan
// lacks without saying so. It needs a mount namespace of its own: `unshare -rm node shifting-tree.js FOLDER FIRST COUNT`.
import * as fs from 'node:fs';
import { bind } from '../../../dist/lib/base/posix/libc.js';
import { walkPart } from '../../../dist/lib/inventory/scan/part.js';
import { TreeWalk } from '../../../dist/lib/inventory/scan/walk.js';

const mountCall = bind('int mount(const char *, const char *, const char *, unsigned long, void *)');
const umountCall = bind('int umount2(const char *, int)');
const MS_BIND = 4096;
const MNT_DETACH = 2;

function mount(source, point, flags = 0) {
  if (mountCall(source, point, 'tmpfs', flags, null) !== 0) throw new Error(`cannot mount ${point}`);
}

class Site {
  directories = [];
  files = [];
  mounts = [];
  changes = {};
  serial = 0;

  constructor(folder, seed) {
    this.state = Math.imul(seed, 0x9e3779b1);
    this.base = `${folder}/${seed}`;
    fs.mkdirSync(this.base);
    mount('none', this.base);
    this.root = { name: `${this.base}/tree` };
    this.addDirectory(this.root);
    for (let count = 0; count < 40; count++)
      this.addDirectory({ parent: this.pick(this.directories), name: this.newName() });
    for (let count = 0; count < 120; count++) this.addFile(this.pick(this.directories));
    // Its listing takes several system calls.
    if (seed % 10 === 0) for (let count = 0; count < 700; count++) this.addFile(this.directories[1], 'x'.repeat(200));
    if (seed % 3 === 0) this.addSecondMount();
  }

  random() {
    this.state = (this.state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(this.state ^ (this.state >>> 15), this.state | 1);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }

  pick = (items) => items[Math.floor(this.random() * items.length)];
  newName = () => `n${this.serial++}`;
  pathOf = (node) => (node.parent ? `${this.pathOf(node.parent)}/${node.name}` : node.name);
  isBelow = (node, top) => node === top || (node.parent !== undefined && this.isBelow(node.parent, top));
  isReachable = (node) => !node.isGone && !this.mounts.some((covered) => this.isBelow(node, covered));

  addDirectory(node) {
    fs.mkdirSync(this.pathOf(node));
    node.inode = fs.statSync(this.pathOf(node)).ino;
    this.directories.push(node);
  }

  addFile(parent, padding = '') {
    const file = { parent, name: this.newName() + padding };
    fs.writeFileSync(this.pathOf(file), '');
    this.files.push(Object.assign(file, { inode: fs.statSync(this.pathOf(file)).ino }));
    return file;
  }

  addSecondMount() {
    const view = { parent: this.root, name: 'view' };
    const shown = this.pick(this.directories);
    this.addDirectory(view);
    mount(this.pathOf(shown), this.pathOf(view), MS_BIND);
    this.mounts.push(view);
  }

  move(node, parent) {
    const from = this.pathOf(node);
    Object.assign(node, { parent, name: this.newName() });
    fs.renameSync(from, this.pathOf(node));
  }

  /** `isWalked` tells whether the scan has opened a directory. */
  change(isWalked, mayMount) {
    const directories = this.directories.filter(this.isReachable);
    const file = this.pick(this.files.filter(this.isReachable));
    const directory = this.pick(directories.slice(1));
    const target = this.pick(directories);
    if (!file || !directory) return;
    const below = (node) => this.isBelow(node, directory);
    const actions = {
      renameFile: () => this.move(file, file.parent),
      renameDirectory: () => this.move(directory, directory.parent),
      createFile: () => Object.assign(this.addFile(target), { mayLack: true }),
      rotateFile: () => {
        const path = this.pathOf(file);
        this.move(file, file.parent);
        fs.writeFileSync(path, '');
      },
      moveFile: () => this.move(Object.assign(file, { mayLack: true }), target),
      deleteFile: () => fs.rmSync(this.pathOf(Object.assign(file, { isGone: true }))),
      moveDirectory: () => {
        if (below(target)) return;
        const isBehind = isWalked(target) && target !== directory.parent && !isWalked(directory);
        // What is missed this way may also take along a directory that moves into it later.
        if (isBehind || (target.mayLack && !isWalked(directory)))
          for (const node of [...this.files, ...this.directories].filter(below))
            node.mayLack ||= !isWalked(node.isFile ? node.parent : node);
        this.move(directory, target);
      },
      deleteDirectory: () => {
        if (this.mounts.some(below) || this.directories.filter(below).length > 4) return;
        fs.rmSync(this.pathOf(directory), { recursive: true });
        for (const node of [...this.files, ...this.directories].filter(below)) node.isGone = true;
      },
      renameRoot: () => {
        const from = this.root.name;
        this.root.name = `${this.base}/${this.newName()}`;
        fs.renameSync(from, this.root.name);
      },
      ...(mayMount && {
        mountOver: () => {
          const isBind = this.random() < 0.5;
          mount(isBind ? this.pathOf(target) : 'none', this.pathOf(directory), isBind ? MS_BIND : 0);
          this.mounts.push(directory);
        },
        unmount: () => this.mounts.length > 0 && umountCall(this.pathOf(this.mounts.pop()), MNT_DETACH),
        unmountAll: () => {
          if (this.random() < 0.8) return;
          umountCall(this.base, MNT_DETACH);
          this.mounts.push(this.root);
        },
      }),
    };
    const name = this.pick(Object.keys(actions));
    actions[name]();
    this.changes[name] = (this.changes[name] ?? 0) + 1;
  }
}

/** Two parts are out at a time, as with two threads. */
function scan(site, seed) {
  const listed = new Map();
  const walked = new Set([site.root.inode]);
  const isWalked = ({ inode }) => walked.has(inode);
  const visit = (directory, _name, stat) => {
    listed.set(stat.inode, (listed.get(stat.inode) ?? 0) + 1);
    walked.add(directory.inode);
    if (site.random() < 0.1) site.change(isWalked, seed % 2 === 0);
  };
  const walk = new TreeWalk(site.root.name, { withDirs: true });
  const take = () => walk.take(1 + Math.floor(site.random() * 30), 2);
  for (let parts = [take()]; parts.length > 0; parts = [take(), take()].filter(Boolean))
    for (const part of parts) walk.give(part, walkPart(part, visit));
  const report = walk.finish();
  walk.close();
  return { listed, report };
}

const [folder, first, count] = process.argv.slice(2);
const results = [];
for (let seed = Number(first); results.length < Number(count); seed++) {
  const site = new Site(folder, seed);
  for (const file of site.files) file.isFile = true;
  // Every directory has a file that stays, so that `walked` learns of each one.
  const anchors = site.directories
    .filter(site.isReachable)
    .map((each) => Object.assign(site.addFile(each), { isFile: true }));
  const { listed, report } = scan(site, seed);
  const stayed = site.files.filter(({ isGone, mayLack }) => !isGone && !mayLack);
  results.push({
    seed,
    isWhole: report.unreadable === 0,
    stayed: stayed.length,
    missing: stayed.filter(({ inode }) => !listed.has(inode)).map(site.pathOf),
    twice: anchors
      .filter(({ inode, mayLack, parent }) => !mayLack && parent !== site.directories[1] && listed.get(inode) > 1)
      .map(site.pathOf),
    changes: site.changes,
  });
  umountCall(site.base, MNT_DETACH);
}
console.log(JSON.stringify(results));
