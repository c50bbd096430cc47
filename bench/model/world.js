// The model: what each name should hold, had no file ever been migrated. It learns nothing from the mover's records.
import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join, relative } from 'node:path';
import { getXattr } from '../../dist/lib/base/posix/xattr.js';
import { seededRandom } from '../listing.js';

const FOLDERS = ['lab', 'lab/raw', 'core'];
const NAMES = ['a', 'b', 'c d', "e's"];

export const hashOf = (bytes) => createHash('sha512').update(bytes).digest('hex');

export function noise(length, seed) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(length));
}

export function check(isTrue, problem, result) {
  if (!isTrue)
    throw new Error(result ? `${problem}\n(exit ${result.exitCode}) ${result.stdout}${result.stderr}` : problem);
}

/** A stub whose only change is to hold zeros can look just like one that was touched, and then gets its content back. */
export const isRefilled = ({ content, overwritten = [] }, found) =>
  overwritten.some((own) => own.equals(found)) &&
  content.length === found.length &&
  content.every((byte, at) => byte === 0 || byte === found[at]);

/**
 * `files` maps a path to its file, which hard links share: `{ content, mode }` and what may excuse a failed recall.
 * - `overwritten`: it was written to while it was an unwatched stub. These are the contents that it has stood for.
 * - `isCollected`: it is a stub from a backup, and `gc` deleted its content while the backup alone knew of it.
 * - `mayBeSealed`: a tool copied a stub's seal onto it, so it may have mode 000.
 */
export class World {
  constructor(site, { seed, length }, count) {
    this.length = length;
    this.site = site;
    this.seed = seed;
    this.count = count;
    this.random = seededRandom(seed);
    this.step = 0;
    this.log = [];
    this.files = new Map();
    /** Copies outside the tree, by the path that they were made of. */
    this.backups = new Map();
    this.archives = new Map();
    /** For each day, what its snapshot saw. */
    this.snapshots = new Map();
    /** For each content's hash, the last step at which `gc` deleted an object that held it. */
    this.collected = new Map();
    /** The same for `--delete-remote`. */
    this.givenUp = new Map();
    this.paths = FOLDERS.flatMap((folder) => NAMES.map((name) => join(site.tree, folder, name)));
    for (const folder of FOLDERS) fs.mkdirSync(join(site.tree, folder));
  }

  below(limit) {
    return Math.floor(this.random() * limit);
  }

  pick(items) {
    const list = [...items];
    return list[this.below(list.length)];
  }

  anyName() {
    return this.pick(this.paths);
  }

  /** An existing path. Steps other than `write` are only taken when there is one. */
  anyFile() {
    return this.pick(this.files.keys());
  }

  note(...words) {
    this.log.push(`${this.step}: ${words.join(' ').replaceAll(`${this.site.near}/`, '')}`);
  }

  ilm(...args) {
    this.note('ilm', ...args);
    return this.site.ilm(...args).then((result) => {
      if (result.exitCode !== 0) this.note(`  exit ${result.exitCode}: ${result.stderr.trim()}`);
      return result;
    });
  }

  nameOf(path) {
    return relative(this.site.tree, path);
  }

  /** True if its blocks lack its content. Reading a watched file would recall it, so there `ngls` is asked. */
  async isHollow(path) {
    if (this.site.isWatched) return (await this.site.stateOf(path)) === 'migrated';
    return !fs.readFileSync(path).equals(this.files.get(path).content);
  }

  /** The objects that hold files, on each target. */
  objects() {
    return this.site.targets.map((target) =>
      fs.readdirSync(target, { recursive: true }).flatMap((name) => {
        const path = join(target, name);
        const metadata = JSON.parse(getXattr(path, 'user.ilm.object') ?? '{}');
        if (metadata.ilmkind !== 'file' || name.startsWith('.ilm/') !== name.startsWith('.ilm/objects/')) return [];
        const hash = metadata.ilmsha512;
        return { path, hash, uuid: metadata.ilmuuid, isGood: hashOf(fs.readFileSync(path)) === hash };
      }),
    );
  }
}
