import { fsync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { endOfTurn } from '../../../base/parallel.js';
import { descriptorPath } from '../../../base/posix/pin.js';
import { checkWriteback, trySyncFileSystem } from '../../../base/posix/sync.js';
import { fileSystemOf, magicOf } from '../file-systems.js';

const syncFile = promisify(fsync);
/** On these, syncfs is known to do for every file what fsync does for one. */
const SHARING = ['ext4', 'XFS'];
const MIN_FILES = 4;
/** syncfs waits for what other programs have written too, so a machine with more than this to write is spared it. */
const MAX_DIRTY_KIB = 32 << 10;
const LOOK_MS = 20;

const groups = new Map<bigint, Group | undefined>();

/** As fsync. Where many files of one device wait at once, one flush of their file system serves them all. */
export async function syncShared(fd: number, device: bigint): Promise<void> {
  if (!groups.has(device)) groups.set(device, canShare(fd) ? new Group() : undefined);
  const isFlushed = await (groups.get(device)?.join(fd) ?? endOfTurn());
  if (isFlushed) checkWriteback(fd);
  else await syncFile(fd);
}

const canShare = (fd: number): boolean => SHARING.includes(fileSystemOf(magicOf(descriptorPath(fd))).name ?? '');

class Group {
  private next: { fds: number[]; isFlushed: Promise<boolean> } | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private look = { at: Number.NEGATIVE_INFINITY, isQuiet: false };

  /** True once a flush that began after this call has ended well. A flush that is under way may have passed the file. */
  join(fd: number): Promise<boolean> {
    if (this.next === undefined) {
      const fds: number[] = [];
      const isFlushed = this.last.then(endOfTurn).then(() => {
        this.next = undefined;
        return fds.length >= MIN_FILES && this.isQuiet() && flush(fd);
      });
      this.next = { fds, isFlushed };
      // A failure is for the files of that flush to report.
      this.last = isFlushed.catch(() => {});
    }
    this.next.fds.push(fd);
    return this.next.isFlushed;
  }

  private isQuiet(): boolean {
    const at = performance.now();
    if (at - this.look.at >= LOOK_MS) this.look = { at, isQuiet: hasLittleToWrite() };
    return this.look.isQuiet;
  }
}

async function flush(fd: number): Promise<boolean> {
  if (!(await trySyncFileSystem(fd))) return false;
  // Before Linux 5.17 syncfs hides a failed journal, and without a journal it leaves its last blocks in the disk's cache.
  await syncFile(fd);
  return true;
}

function hasLittleToWrite(): boolean {
  try {
    const [, dirty, writeback] =
      /Dirty: +(\d+) kB\nWriteback: +(\d+)/.exec(readFileSync('/proc/meminfo', 'utf8')) ?? [];
    return Number(dirty) + Number(writeback) <= MAX_DIRTY_KIB;
  } catch {
    // A service may have been denied this file.
    return false;
  }
}
