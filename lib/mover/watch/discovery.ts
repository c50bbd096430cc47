import { closeSync, constants, fstatSync, lstatSync, openSync, type Stats } from 'node:fs';
import { setImmediate as breathe } from 'node:timers/promises';
import { errorCode, unlessMissing } from '../../base/errors.js';
import { addMark, FAN, openChangeGroup, readChanges, removeMark } from '../../base/posix/fanotify.js';
import type { Handle } from '../../base/posix/file-handle.js';
import { descriptorPath, inside, pin } from '../../base/posix/pin.js';
import { nameToText } from '../../base/text/names.js';
import { ENTRY_TYPES, entriesOf } from '../../base/walk/directory.js';
import { parentOf } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import { mayBeManaged } from '../hsm/scan-state.js';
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
    let seen = 0;
    for (const { name, type } of entriesOf(folder)) {
      if (signal.aborted) return;
      const mayBeFile = type === ENTRY_TYPES.FILE || type === ENTRY_TYPES.UNKNOWN;
      if (type === ENTRY_TYPES.DIRECTORY || (mayBeFile && mayBeStub(inside(folder, name)))) this.visit(folder, name);
      if (++seen % NAMES_PER_TURN === 0) await breathe();
    }
  }

  private visit(folder: number, name: Buffer): void {
    let pinned: number | undefined;
    try {
      pinned = openSync(inside(folder, name), O_PATH | constants.O_NOFOLLOW);
      const [stat, handle] = [fstatSync(pinned), this.tree.handleOf(pinned)];
      if (handle === undefined) return;
      if (stat.isDirectory()) this.unwalked.add(handle);
      else if (stat.isFile() && this.needsMark(handle, pinned, stat)) this.stubs.mark(handle, pinned);
    } catch (error) {
      this.report(error, `${describeFile(folder)}/${nameToText(name)}`);
    } finally {
      if (pinned !== undefined) closeSync(pinned);
    }
  }

  private needsMark(handle: Handle, pinned: number, stat: Stats): boolean {
    if (this.stubs.has(handle)) return true;
    return looksManaged(descriptorPath(pinned), stat) && this.stubs.mayLackContent(handle, pinned);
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

const looksManaged = (file: Buffer | string, { mode, uid, size, blocks }: Stats): boolean =>
  mayBeManaged(file, { mode, uid, size, kballoc: blocks / 2 });

/** Two system calls rule out most files. Any failure is left for the closer look to report. */
function mayBeStub(path: Buffer): boolean {
  try {
    const stat = lstatSync(path);
    return !stat.isFile() || looksManaged(path, stat);
  } catch {
    return true;
  }
}
