// Walks a tree on one file system. It follows no symlink, opens no file, and has no limit on the length of paths.
import { constants } from 'node:fs';
import { constants as os } from 'node:os';
import { InputError } from '../../base/errors.js';
import { errno, systemError } from '../../base/posix/libc.js';
import { AT_FDCWD, closeFd, openat, readEntries, Stat } from '../../base/posix/statx.js';
import { nameToText } from '../../base/text/names.js';
import { emptyScanReport, MAX_EXAMPLES, type ScanReport } from '../../store/snapshot/scan-report.js';

/** A directory to read. `path` is a string of bytes, and empty for `/`. */
export interface Directory {
  path: string;
  inode: number | bigint;
  device: number;
}

export interface WalkOptions {
  /** Visit every kind of entry, instead of regular files alone. */
  withDirs: boolean;
  skip?: Directory;
}

/** Gets an entry's directory as a string of bytes, and its name. `name` and `stat` are valid during the call only. */
export type Visitor = (directory: string, name: Buffer, stat: Stat) => void;

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW, O_NOATIME, S_IFMT, S_IFDIR, S_IFREG } = constants;
const O_CLOEXEC = 0x80000;
const OPEN_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
const MAX_OPEN_BYTES = 4000;
/** Encoded, such a path still fits in a line of the listing. */
const MAX_PATH_BYTES = 300 << 10;
const GONE: number[] = [os.errno.ENOENT, os.errno.ENOTDIR, os.errno.ELOOP, os.errno.ESTALE];
/** DT_UNKNOWN, DT_DIR and DT_REG. */
const WORTH_A_STAT = [0, 4, 8];

const cString = (bytes: string): Buffer => Buffer.from(`${bytes}\0`, 'latin1');

/** Looks up a directory by its real path. */
export function findDirectory(path: string, stat: Stat = new Stat()): Directory {
  const bytes = Buffer.from(path).toString('latin1');
  if (!stat.load(AT_FDCWD, cString(bytes))) throw systemError('stat', path);
  if ((stat.mode & S_IFMT) !== S_IFDIR)
    throw new InputError(`${path} is not a directory. \`ilm ingest\` takes a listing.`);
  return { path: bytes.replace(/\/$/, ''), inode: stat.inode, device: stat.device };
}

/** Visits the root itself, which a walk `withDirs` includes. */
export function visitRoot(path: string, visit: Visitor): void {
  const stat = new Stat();
  const bytes = findDirectory(path, stat).path;
  const slash = Math.max(bytes.lastIndexOf('/'), 0);
  visit(bytes.slice(0, slash), Buffer.from(bytes.slice(slash + 1), 'latin1'), stat);
}

/** Walks a whole tree on the calling thread. */
export function walkTree(root: string, options: WalkOptions, visit: Visitor): ScanReport {
  const walker = new Walker([findDirectory(root)], options, visit);
  if (options.withDirs) visitRoot(root, visit);
  walker.walk(Number.POSITIVE_INFINITY);
  return { ...walker.report, entries: walker.report.entries + Number(options.withDirs) };
}

export class Walker {
  readonly pending: Directory[];
  readonly report: ScanReport = emptyScanReport();
  /** Called after each batch of names, with the number of entries visited. */
  onProgress?: (entries: number) => void;
  private seen: number = 0;
  private readonly options: WalkOptions;
  private readonly visit: Visitor;
  private readonly stat: Stat = new Stat();
  private readonly entries: Buffer = Buffer.allocUnsafeSlow(1 << 16);

  constructor(directories: Directory[], options: WalkOptions, visit: Visitor) {
    this.pending = directories;
    this.options = options;
    this.visit = visit;
  }

  /** Reads whole directories until about `limit` names are seen. What is left stays in `pending`. */
  walk(limit: number): void {
    while (this.seen < limit) {
      const directory = this.pending.pop();
      if (!directory) return;
      const fd = this.open(directory);
      if (fd < 0) continue;
      try {
        this.read(fd, directory);
      } finally {
        closeFd(fd);
      }
    }
  }

  private open({ path, inode, device }: Directory): number {
    if (path.length > MAX_PATH_BYTES) return this.fail(path, os.errno.ENAMETOOLONG);
    let fd = AT_FDCWD;
    for (let rest = path || '/'; rest !== ''; ) {
      const cut = rest.length <= MAX_OPEN_BYTES ? rest.length : rest.lastIndexOf('/', MAX_OPEN_BYTES);
      const name = cString(rest.slice(0, cut));
      // Only the owner and root may leave the access time alone.
      let next = openat(fd, name, OPEN_FLAGS | O_NOATIME);
      if (next < 0 && errno() === os.errno.EPERM) next = openat(fd, name, OPEN_FLAGS);
      const cause = errno();
      if (fd >= 0) closeFd(fd);
      if (next < 0) return this.fail(path, cause);
      [fd, rest] = [next, rest.slice(cut + 1)];
    }
    // A parent may have been swapped for a symlink since it was read.
    if (this.stat.loadOpen(fd) && this.stat.inode === inode && this.stat.device === device) return fd;
    closeFd(fd);
    return this.fail(path, os.errno.ENOENT);
  }

  private read(fd: number, directory: Directory): void {
    const { entries } = this;
    for (let length = readEntries(fd, entries); length !== 0; length = readEntries(fd, entries)) {
      if (length < 0) return void this.fail(directory.path, errno());
      const before = this.report.entries;
      for (let at = 0; at < length; at += entries.readUInt16LE(at + 16)) {
        this.seen++;
        if (!this.options.withDirs && !WORTH_A_STAT.includes(entries[at + 18] ?? 0)) continue;
        const name = entries.subarray(at + 19, entries.indexOf(0, at + 19));
        const isDots = name.length <= 2 && name[0] === 0x2e && name.at(-1) === 0x2e;
        if (!isDots) this.examine(fd, directory, name);
      }
      this.onProgress?.(this.report.entries - before);
    }
  }

  /** The NUL that follows `name` in the buffer ends it for the system call. */
  private examine(fd: number, directory: Directory, name: Buffer): void {
    const { stat, options } = this;
    if (!stat.load(fd, name)) return void this.fail(`${directory.path}/${name.toString('latin1')}`, errno());
    const type = stat.mode & S_IFMT;
    if (type === S_IFDIR) {
      const { inode, device } = stat;
      if (inode === options.skip?.inode && device === options.skip.device) return;
      if (device === directory.device)
        this.pending.push({ path: `${directory.path}/${name.toString('latin1')}`, inode, device });
      else this.report.otherFileSystems++;
    }
    if (type !== S_IFREG && !options.withDirs) return;
    this.report.entries++;
    this.visit(directory.path, name, stat);
  }

  private fail(path: string, cause: number): -1 {
    const { report } = this;
    if (GONE.includes(cause)) report.vanished++;
    else if (report.unreadable++ < MAX_EXAMPLES) {
      report.examples.push(
        `${nameToText(Buffer.from(path.slice(0, 1000), 'latin1'))} (${systemError('', '', cause).code})`,
      );
    }
    return -1;
  }
}
