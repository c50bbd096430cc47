// Walks branches of a tree. Each directory is opened from its parent's descriptor, so a rename above it loses nothing
// and a path may have any length. It follows no symlink and opens no file.
import { constants as os } from 'node:os';
import { errno, systemError } from '../posix/libc.js';
import { closeFd, Stat, TIME_OFFSETS } from '../posix/statx.js';
import { type Branch, type Child, fork, PARKED, park } from './branch.js';
import { cString, Entries, openDirectory } from './directory.js';
import { DirectoryReader } from './reader.js';

/** The top of the tree, which stays open for as long as the walk lasts. */
export interface Root {
  fd: number;
  /** A string of bytes, and empty for `/`. */
  path: string;
  device: number;
}

export interface WalkerSettings {
  root: Root;
  /** Whether to look at symlinks, devices and the like. */
  withAllTypes: boolean;
  /** The highest descriptor that a waiting branch may keep. */
  ceiling: number;
  maxPathBytes: number;
}

/** Paths are strings of bytes. Each `stat` and `entries` is valid during the call only. */
export interface WalkerHooks {
  /** A directory is open. Returns whether to read it. */
  opened(path: string, stat: Stat): boolean;
  /** Gets each entry of `directory`. Returns true for a directory that is to be walked. */
  entry(directory: Branch, entries: Entries, stat: Stat): boolean;
  /** Whatever lies at or below `path` may be missed. */
  gap(path: string, cause: string): void;
  /** A directory left its parent before its turn: it was removed, or moved. */
  departed(path: string): void;
  /** Called often. */
  progress(): void;
}

const RENAMED: number[] = [os.errno.ENOENT, os.errno.ENOTDIR, os.errno.ELOOP, os.errno.ESTALE];
const MAX_SEARCHES = 8;

const codeOf = (cause: number): string =>
  cause === os.errno.EEXIST ? 'it was replaced during the scan' : (systemError('', '', cause).code as string);

export class Walker {
  private names: number = 0;
  private current: Branch = { fd: PARKED, path: '', inode: 0, children: [] };
  /** Children that were not where the listing had them. One more reading of their parent serves them all. */
  private readonly strays: Map<Branch, Child[]> = new Map();
  private readonly stat: Stat = new Stat();
  private readonly reader: DirectoryReader;

  /** What a walk leaves undone stays in `stack`, which the caller must close. */
  constructor(
    private readonly stack: Branch[],
    private readonly settings: WalkerSettings,
    private readonly hooks: WalkerHooks,
  ) {
    const entry = (entries: Entries, stat: Stat): void => {
      if (hooks.entry(this.current, entries, stat)) this.current.children.push(childOf(entries, stat));
    };
    const failure = (cause: number, name?: Buffer): void =>
      hooks.gap(name ? `${this.current.path}/${name.toString('latin1')}` : this.current.path, codeOf(cause));
    const batch = (names: number): void => {
      this.names += names;
      hooks.progress();
    };
    this.reader = new DirectoryReader({ entry, failure, batch }, settings.withAllTypes);
  }

  /** Files and other entries that were gone between being listed and being looked at. */
  get vanished(): number {
    return this.reader.vanished;
  }

  /** Reads whole directories until about `limit` names are seen, and opens no more than that many. */
  walk(limit: number): void {
    const { stack } = this;
    for (let branch = stack.at(-1); branch && this.names < limit; branch = stack.at(-1)) {
      this.names++;
      this.step(branch);
    }
    for (const branch of this.strays.keys()) this.findStrays(branch);
  }

  private step(branch: Branch): void {
    if (branch.children.length === 0) this.findStrays(branch);
    const child = branch.children.pop();
    const fd = child && this.unpark(branch) ? this.open(branch, child) : undefined;
    const isDone = branch.children.length === 0 && !this.strays.has(branch);
    if (isDone) this.stack.pop();
    if (isDone || branch.fd > this.settings.ceiling) park(branch);
    if (child && fd !== undefined) this.read(fd, `${branch.path}/${child.name}`);
  }

  /** Reads the open directory whose attributes `stat` holds, and takes over its descriptor. */
  read(fd: number, path: string, stat: Stat = this.stat): void {
    this.current = { fd, path, inode: stat.inode, children: [] };
    this.stack.push(this.current);
    if (this.hooks.opened(path, stat)) this.reader.read(fd, stat.time(TIME_OFFSETS.change));
    if (this.current.children.length === 0) park(this.stack.pop() as Branch);
  }

  private open(branch: Branch, child: Child): number | undefined {
    const path = `${branch.path}/${child.name}`;
    const isTooLong = path.length > this.settings.maxPathBytes;
    const name = child.renamed?.name ?? child.name;
    const fd = isTooLong ? -os.errno.ENAMETOOLONG : this.openChecked(branch.fd, name, child.inode);
    if (fd >= 0) return fd;
    if (fd === -os.errno.EXDEV) this.hooks.gap(path, 'a mount changed during the scan');
    else if (!RENAMED.includes(-fd)) this.hooks.gap(path, codeOf(-fd));
    else if (child.renamed?.searches === MAX_SEARCHES)
      this.hooks.gap(path, fd === -os.errno.ESTALE ? 'ESTALE' : 'it kept changing during the scan');
    else if (!this.strays.get(branch)?.push(child)) this.strays.set(branch, [child]);
    return undefined;
  }

  /** Fails if another directory has taken the name. Fills `this.stat`. */
  private openChecked(parent: number, path: string, inode: number | bigint): number {
    const { stat } = this;
    const fd = openDirectory(parent, path);
    if (fd < 0) return fd;
    let cause = stat.loadOpen(fd) ? 0 : errno();
    if (cause === 0 && stat.device !== this.settings.root.device) cause = os.errno.EXDEV;
    if (cause === 0 && stat.inode !== inode) cause = stat.isMountRoot ? os.errno.EXDEV : os.errno.ENOENT;
    if (cause === 0) return fd;
    closeFd(fd);
    return -cause;
  }

  /** Only its path leads back to a parked branch. If that has changed, there is no telling what is lost. */
  private unpark(branch: Branch): boolean {
    if (branch.fd !== PARKED) return true;
    const { root } = this.settings;
    const fd = this.openChecked(root.fd, `.${branch.path.slice(root.path.length)}`, branch.inode);
    if (fd >= 0) branch.fd = fd;
    else {
      this.hooks.gap(branch.path, RENAMED.includes(-fd) ? 'it moved during the scan' : codeOf(-fd));
      branch.children = [];
    }
    return fd >= 0;
  }

  /** A child that was renamed within its parent goes back in line. It keeps the path that it was listed under. */
  private findStrays(branch: Branch): void {
    const strays = this.strays.get(branch);
    this.strays.delete(branch);
    if (!strays || !this.unpark(branch)) return;
    const names = this.currentNames(branch, strays);
    for (const child of names ? strays : []) {
      const name = names?.get(child.listedAs);
      if (name === undefined || this.isAnother(branch, name, child))
        this.hooks.departed(`${branch.path}/${child.name}`);
      else branch.children.push({ ...child, renamed: { name, searches: (child.renamed?.searches ?? 0) + 1 } });
    }
  }

  /** Whether the child has been removed, and `name` has only been given its inode. */
  private isAnother(branch: Branch, name: string, child: Child): boolean {
    const { stat } = this;
    if (!stat.load(branch.fd, cString(name)) || stat.inode !== child.inode || stat.isMountRoot) return false;
    return !stat.isDirectory || stat.birthTime !== child.bornAt;
  }

  private currentNames(branch: Branch, children: Child[]): Map<bigint, string> | undefined {
    const wanted = new Set(children.map(({ listedAs }) => listedAs));
    const names = new Map<bigint, string>();
    const entries = new Entries();
    let length = 0;
    // A listing of several batches can miss a name that is changing.
    for (let reading = 0; reading < 2 && names.size < wanted.size && length === 0; reading++) {
      const fd = openDirectory(branch.fd, '.');
      for (length = fd < 0 ? fd : entries.fetch(fd); length > 0; length = entries.fetch(fd)) {
        while (entries.next()) if (wanted.has(entries.inode)) names.set(entries.inode, entries.name.toString('latin1'));
      }
      if (fd >= 0) closeFd(fd);
    }
    if (length === 0 || length === -os.errno.ENOENT) return names;
    for (const { name } of children) this.hooks.gap(`${branch.path}/${name}`, codeOf(-length));
    return undefined;
  }
}

function childOf(entries: Entries, stat: Stat): Child {
  return { name: entries.name.toString('latin1'), inode: stat.inode, listedAs: entries.inode, bornAt: stat.birthTime };
}

/** A branch of its own for the entry that a hook has been given, for a directory that is to be walked later. */
export function branchFor(directory: Branch, entries: Entries, stat: Stat, ceiling: number): Branch {
  return fork(directory, [childOf(entries, stat)], ceiling);
}
