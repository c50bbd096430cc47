// Two loop devices: one for the tree, and one for the targets and the data directory. On one device, its journal would
// order the mover's writes and hide a missing sync.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';

const MAKE = {
  ext4: { size: 128 << 20, command: ['mkfs.ext4', '-q', '-b', '4096', '-I', '256', '-E', 'lazy_itable_init=0'] },
  xfs: { size: 320 << 20, command: ['mkfs.xfs', '-q'] },
};
// Without a timed commit, only what was synced reaches the image.
const MOUNT_OPTIONS = { ext4: 'loop,commit=600', xfs: 'loop,nouuid' };

export const run = (program, ...args) => execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });

export class Disks {
  constructor() {
    this.root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'ilm-model-')));
    run('mount', '-t', 'tmpfs', '-o', 'mode=755', 'none', this.root);
    this.near = join(this.root, 'near');
    this.far = join(this.root, 'far');
    this.mounted = [];
    for (const folder of [this.near, this.far]) fs.mkdirSync(folder);
  }

  /** Mounts empty file systems. */
  format(fileSystem) {
    this.unmount();
    this.fileSystem = fileSystem;
    const blank = join(this.root, `blank.${fileSystem}`);
    if (!fs.existsSync(blank)) {
      fs.writeFileSync(blank, '');
      fs.truncateSync(blank, MAKE[fileSystem].size);
      run(...MAKE[fileSystem].command, blank);
      run('fallocate', '--dig-holes', blank);
    }
    const images = [this.near, this.far].map((folder) => `${folder}.image`);
    for (const image of images) run('cp', '--sparse=always', '--remove-destination', blank, image);
    this.boot(images);
  }

  /** Mounts two images, as after a restart. */
  boot(images) {
    this.unmount();
    for (const [at, folder] of [this.near, this.far].entries()) {
      run('mount', '-t', this.fileSystem, '-o', MOUNT_OPTIONS[this.fileSystem], images[at], folder);
      const device = basename(run('findmnt', '--noheadings', '--output=SOURCE', folder).trim());
      this.mounted.push({ folder, image: images[at], device });
    }
  }

  unmount() {
    for (const { folder } of this.mounted.splice(0)) run('umount', '--lazy', folder);
  }

  remove() {
    this.unmount();
    run('umount', '--lazy', this.root);
    fs.rmdirSync(this.root);
  }
}

/** Copies the images as a power cut would leave them. A copy made while a device was written to is made again. */
export function copyImages(mounted, prefix) {
  const copies = mounted.map((_, at) => `${prefix}.${at}`);
  while (true) {
    const before = activityOf(mounted);
    for (const [at, { image }] of mounted.entries()) run('cp', '--sparse=always', image, copies[at]);
    if (before !== undefined && before === activityOf(mounted)) return copies;
  }
}

/** The devices' counts of writes and discards, or undefined while one is under way. */
function activityOf(mounted) {
  const stats = mounted.map(({ device }) => fs.readFileSync(`/sys/block/${device}/stat`, 'utf8').trim().split(/\s+/));
  return stats.some((stat) => stat[8] !== '0') ? undefined : stats.map((stat) => [stat[4], stat[11]]).join();
}

/** Commits the journal, as any other program's fsync would. Metadata then reaches the disk ahead of unsynced data. */
export function commitJournal(folder) {
  const path = join(folder, 'bystander');
  fs.rmSync(path, { force: true });
  const fd = fs.openSync(path, 'w');
  fs.fsyncSync(fd);
  fs.closeSync(fd);
}
