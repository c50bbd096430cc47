import { closeSync, constants, fstatSync, opendirSync, openSync } from 'node:fs';
import { setImmediate as breathe } from 'node:timers/promises';
import { errorCode, unlessMissing } from '../../base/errors.js';
import { addMark, FAN, openChangeGroup, readChanges, removeMark } from '../../base/posix/fanotify.js';
import type { Handle } from '../../base/posix/file-handle.js';
import { descriptorPath, inside, pin } from '../../base/posix/pin.js';
import { nameToText } from '../../base/text/names.js';
import { parentOf } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import { isStub } from './is-stub.js';
import type { Log } from './log.js';
import type { Stubs } from './stubs.js';
import { describeFile, type Tree } from './tree.js';

const CHANGES = FAN.ATTRIB | FAN.CREATE | FAN.MOVED_TO | FAN.EVENT_ON_CHILD | FAN.ONDIR;
const O_PATH = 0o10000000;
const NAMES_PER_TURN = 256;
const READS_PER_ROUND = 64;

/** Finds a tree's stubs: by a walk, by the changes in its folders, and when a mover announces one. Opens no file. */
export class Discovery {
  private readonly group = openChangeGroup();
  private readonly unwalked: Set<Handle>;
  /** How many files and folders could not be looked at or marked. */
  faults = 0;

  constructor(
    private readonly tree: Tree,
    private readonly stubs: Stubs,
    private readonly log: Log,
  ) {
    addMark(this.group, tree.fd, CHANGES);
    this.unwalked = new Set([tree.handle]);
  }

  /** Marks the file that a mover asks about. For a path that does not exist yet, its nearest folder decides. */
  guard(path: Buffer): boolean {
    let pinned: number | undefined;
    try {
      pinned = unlessMissing(() => pin(path));
      if (pinned === undefined) return path.length > this.tree.root.length && this.guard(parentOf(path));
      const stat = fstatSync(pinned);
      const handle = !stat.isSymbolicLink() && this.tree.contains(pinned) ? this.tree.handleOf(pinned) : undefined;
      if (handle !== undefined && stat.isFile()) this.stubs.mark(handle, pinned);
      return handle !== undefined;
    } catch (error) {
      this.report(error, nameToText(path));
      return false;
    } finally {
      if (pinned !== undefined) closeSync(pinned);
    }
  }

  /** Looks at what has changed since the last call. The first call walks the whole tree. */
  async catchUp(signal: AbortSignal): Promise<void> {
    await this.followChanges();
    for (const handle of this.unwalked) {
      if (signal.aborted) return;
      this.unwalked.delete(handle);
      await this.inFolder(handle, (folder) => this.walk(folder, signal));
      await breathe();
    }
  }

  private async followChanges(): Promise<void> {
    for (let round = 0; round < READS_PER_ROUND; round++) {
      const changes = readChanges(this.group);
      if (changes.length === 0) return;
      for (const change of changes) {
        if (change === 'overflow') this.unwalked.add(this.tree.handle);
        else if (change.pid !== process.pid && change.name.toString() !== '.')
          await this.inFolder(change.folder, (folder) => this.visit(folder, change.name));
      }
      await breathe();
    }
  }

  private async inFolder(handle: Handle, act: (folder: number) => void | Promise<void>): Promise<void> {
    await this.tree.withInode(handle, async (folder) => {
      try {
        if (this.tree.contains(folder)) await act(folder);
        else removeMark(this.group, folder, CHANGES);
      } catch (error) {
        this.report(error, describeFile(folder));
      }
    });
  }

  /** The folder is marked first, so that a name which the listing misses is reported as a change. */
  private async walk(folder: number, signal: AbortSignal): Promise<void> {
    addMark(this.group, folder, CHANGES);
    const listing = opendirSync(inside(folder, '.'), { encoding: 'buffer' as BufferEncoding, bufferSize: 256 });
    try {
      for (let entry = listing.readSync(), seen = 1; entry && !signal.aborted; entry = listing.readSync(), seen++) {
        const name = entry.name as unknown as Buffer;
        if (entry.isDirectory() || (entry.isFile() && mayBeStub(inside(folder, name)))) this.visit(folder, name);
        if (seen % NAMES_PER_TURN === 0) await breathe();
      }
    } finally {
      listing.closeSync();
    }
  }

  private visit(folder: number, name: Buffer): void {
    let pinned: number | undefined;
    try {
      pinned = openSync(inside(folder, name), O_PATH | constants.O_NOFOLLOW);
      const [stat, handle] = [fstatSync(pinned), this.tree.handleOf(pinned)];
      if (handle === undefined) return;
      if (stat.isDirectory()) this.unwalked.add(handle);
      else if (stat.isFile() && (this.stubs.has(handle) || isStub(descriptorPath(pinned))))
        this.stubs.mark(handle, pinned);
    } catch (error) {
      this.report(error, `${describeFile(folder)}/${nameToText(name)}`);
    } finally {
      if (pinned !== undefined) closeSync(pinned);
    }
  }

  private report(error: unknown, path: string): void {
    if (errorCode(error) === 'ENOENT') return;
    this.faults++;
    this.log('error', `Not guarded: ${reasonOf(error)}`, { path });
  }

  close(): void {
    closeSync(this.group);
  }
}

/** One system call rules out most files. Any failure is left for the closer look to report. */
function mayBeStub(path: Buffer): boolean {
  try {
    return isStub(path);
  } catch {
    return true;
  }
}
