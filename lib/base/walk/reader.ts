// Lists one directory so that a rename within it loses nothing: if it changed while it was read, it is read again.
import { constants as os } from 'node:os';
import { errno } from '../posix/libc.js';
import { closeFd, Stat, TIME_OFFSETS } from '../posix/statx.js';
import { cString, ENTRY_TYPES, Entries, openDirectory } from './directory.js';

export interface ReaderHooks {
  /** Gets each entry once. Both arguments are valid during the call only. */
  entry(entries: Entries, stat: Stat): void;
  /** Without `name`, the rest of the directory cannot be read. */
  failure(cause: number, name?: Buffer): void;
  /** Called after each batch, with the number of its names. */
  batch(names: number): void;
}

const MAX_READINGS = 5;
/** A larger directory is read once, since its names would take more than 64 MiB to remember. */
const MAX_REMEMBERED = 1 << 22;
/** A change within one tick of the kernel's clock leaves the change time as it was. */
const TICK_MICROS = 20_000;
const WORTH_A_STAT: number[] = [ENTRY_TYPES.UNKNOWN, ENTRY_TYPES.DIRECTORY, ENTRY_TYPES.FILE];
const ITSELF = cString('.');

export class DirectoryReader {
  /** Entries that were gone before they could be looked at, and did not turn up under another name. */
  vanished: number = 0;
  private readonly entries: Entries = new Entries();
  private readonly stat: Stat = new Stat();
  private readonly names: Remembered = new Remembered();
  private readonly inodes: Remembered = new Remembered();
  /** The names that were gone when their turn came, by their inodes in the listing. */
  private readonly lost: Map<bigint, string> = new Map();
  private startedAt: number = 0;
  /** Whether the current reading met a name that no earlier one had settled. */
  private hasNews: boolean = false;
  private hasLoss: boolean = false;
  /** One batch is what the directory held at one instant. If every name then leads to its inode, nothing is missed. */
  private isConsistent: boolean = true;

  /** Unless `withAllTypes`, entries that are known to be neither files nor directories are passed over. */
  constructor(
    private readonly hooks: ReaderHooks,
    private readonly withAllTypes: boolean,
  ) {}

  /** `changedAt` is the directory's change time from before the call, in microseconds. */
  read(fd: number, changedAt: number): void {
    const { stat, names, inodes, lost } = this;
    names.clear();
    inodes.clear();
    this.startedAt = Date.now() * 1000;
    let before = changedAt;
    for (let reading = 1; ; reading++) {
      const isFresh = Math.abs((reading === 1 ? this.startedAt : Date.now() * 1000) - before) < TICK_MICROS;
      this.hasNews = this.hasLoss = false;
      this.isConsistent = true;
      const isWhole = reading === 1 ? this.list(fd, false) : this.listAgain(fd);
      if (!isWhole || this.isConsistent || reading === MAX_READINGS || names.isFull || (reading > 1 && !this.hasNews))
        break;
      const after = stat.loadOpen(fd) ? stat.time(TIME_OFFSETS.change) : Number.NaN;
      if (after === before && !isFresh && !this.hasLoss) break;
      before = after;
    }
    if (lost.size === 0) return;
    this.vanished += lost.size;
    lost.clear();
  }

  private listAgain(fd: number): boolean {
    const again = openDirectory(fd, '.');
    if (again < 0) return this.fail(-again);
    this.names.settle();
    this.inodes.settle();
    try {
      return this.list(again, true);
    } finally {
      closeFd(again);
    }
  }

  private list(fd: number, isRepeat: boolean): boolean {
    const { entries } = this;
    let batches = 0;
    for (let length = entries.fetch(fd); length !== 0; length = entries.fetch(fd)) {
      if (length < 0) return this.fail(-length);
      if (++batches > 1) this.isConsistent = false;
      let count = 0;
      for (; entries.next(); count++) {
        const isWanted = this.withAllTypes || WORTH_A_STAT.includes(entries.type);
        if (isWanted && !this.examine(fd, isRepeat)) return false;
      }
      this.hooks.batch(count);
    }
    return true;
  }

  /** Returns false if the directory's other entries are out of reach too. */
  private examine(fd: number, isRepeat: boolean): boolean {
    const { entries, stat, lost } = this;
    const name = hashOf(entries.name);
    const isTaken = isRepeat && this.names.has(name);
    if (isTaken && this.inodes.has(folded(entries.inode))) return true;
    if (!stat.load(fd, entries.name)) return this.examineFailed(fd, name, errno(), isTaken);
    const { inode: exact } = stat;
    const inode = folded(exact);
    if (!entries.hasInode(exact)) this.isConsistent = false;
    const isNew = !isRepeat || !this.inodes.has(inode);
    this.hasNews ||= isNew;
    if (!isTaken) this.names.add(name);
    if (isNew) this.inodes.add(inode);
    if (isNew && (!isTaken || this.useEarlierName())) this.hooks.entry(entries, stat);
    if (lost.size > 0) lost.delete(entries.inode);
    return true;
  }

  /** The entry has taken a name that is listed already, and a path may be listed only once. */
  private useEarlierName(): boolean {
    const { entries, stat } = this;
    const earlier = this.lost.get(entries.inode);
    const name = earlier === undefined ? undefined : cString(earlier).subarray(0, -1);
    if (name && !this.names.has(hashOf(name))) {
      entries.name = name;
      this.names.add(hashOf(name));
      return true;
    }
    const isYoung = stat.birthTime > this.startedAt - TICK_MICROS;
    if (stat.isDirectory && !isYoung) this.hooks.failure(os.errno.EEXIST, entries.name);
    return false;
  }

  private examineFailed(fd: number, name: number, cause: number, isTaken: boolean): boolean {
    if (cause === os.errno.ENOENT) {
      this.hasLoss = this.hasNews = true;
      this.isConsistent = false;
      this.lost.set(this.entries.inode, this.entries.name.toString('latin1'));
      return true;
    }
    if (!this.stat.load(fd, ITSELF)) return this.fail(errno());
    if (isTaken) return true;
    this.names.add(name);
    this.hooks.failure(cause, this.entries.name);
    return true;
  }

  /** A directory that has been removed was empty, so nothing in it is missed. */
  private fail(cause: number): false {
    if (cause !== os.errno.ENOENT) this.hooks.failure(cause);
    return false;
  }
}

/** Numbers that cost little to add, since most directories are never asked about. */
class Remembered {
  private values: Float64Array = new Float64Array(1024);
  private count: number = 0;
  private settled: number = 0;

  get isFull(): boolean {
    return this.count === MAX_REMEMBERED;
  }

  clear(): void {
    this.count = this.settled = 0;
  }

  add(value: number): void {
    if (this.count === this.values.length) {
      if (this.isFull) return;
      const larger = new Float64Array(2 * this.count);
      larger.set(this.values);
      this.values = larger;
    }
    this.values[this.count++] = value;
  }

  /** `has` knows the values that were added before this call. */
  settle(): void {
    this.values.subarray(0, this.count).sort();
    this.settled = this.count;
  }

  has(value: number): boolean {
    let low = 0;
    let high = this.settled;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.values[middle] as number) < value) low = middle + 1;
      else high = middle;
    }
    return low < this.settled && this.values[low] === value;
  }
}

/** 53 bits, which a number holds exactly. */
function hashOf(name: Buffer): number {
  let low = 0x811c9dc5;
  let high = name.length;
  for (let at = 0; at < name.length; at++) {
    low = Math.imul(low ^ (name[at] as number), 0x01000193);
    high = Math.imul(high + (low >>> 7), 0x5bd1e995) ^ (high >>> 15);
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

function folded(inode: number | bigint): number {
  return typeof inode === 'number' ? inode : Number(BigInt.asUintN(53, inode + (inode >> 53n) * 0x9e3779b97f4a7n));
}
