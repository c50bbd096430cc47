import { fstatSync, fsync } from 'node:fs';
import { constants, type FileHandle, open } from 'node:fs/promises';
import { promisify } from 'node:util';
import { Slots } from '../../base/parallel.js';
import { type Handle, identify } from '../../base/posix/file-handle.js';
import { descriptorPath } from '../../base/posix/pin.js';
import type { Mover } from '../hsm/mover.js';
import { type Outcome, reasonOf, succeeded } from '../hsm/outcome.js';
import { claimInode } from '../hsm/stub/claims.js';
import type { Reader } from './gate.js';
import type { Log } from './log.js';
import type { Stubs } from './stubs.js';
import { describeFile, type Tree } from './tree.js';

export interface RecallSettings {
  /** Without one, readers of stubs are refused. */
  mover?: Mover;
  /** How long a reader may wait. The recall goes on after that. */
  timeoutSeconds: number;
  /** Ends every recall, and refuses its readers. */
  signal: AbortSignal;
  log: Log;
}

/** The readers of one file, each with the timer that ends its wait. */
type Waiting = Map<Reader, NodeJS.Timeout>;

const syncFile = promisify(fsync);
const OPEN_FLAGS = constants.O_RDWR | constants.O_NOATIME | constants.O_NONBLOCK;

/** Serves readers, with one recall for all who wait at a stub. A reader is let in only to a file that is whole. */
export class Recalls {
  readonly counts = { recalled: 0, refused: 0 };
  private readonly waiting = new Map<Handle, Waiting>();
  private readonly running = new Set<Promise<void>>();
  private readonly slots: Slots;

  constructor(
    private readonly tree: Tree,
    private readonly stubs: Stubs,
    private readonly settings: RecallSettings,
  ) {
    this.slots = new Slots(settings.mover?.session.config.recallLocks ?? 1);
  }

  admit(reader: Reader): void {
    const { handle } = identify(reader.fd);
    const { timeoutSeconds } = this.settings;
    const readers: Waiting = this.waiting.get(handle) ?? new Map();
    const giveUp = (): void =>
      this.refuse(readers, [reader], `its recall takes more than ${timeoutSeconds} s, and goes on. Try again later.`);
    readers.set(reader, setTimeout(giveUp, timeoutSeconds * 1000));
    if (this.waiting.has(handle)) return;
    this.waiting.set(handle, readers);
    const work = this.serve(handle, readers).finally(() => this.running.delete(work));
    this.running.add(work);
  }

  async finished(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }

  private async serve(handle: Handle, readers: Waiting): Promise<void> {
    const { signal } = this.settings;
    const letIn = (): void => {
      this.waiting.delete(handle);
      for (const reader of [...readers.keys()]) answer(readers, reader, true);
    };
    let reason: string | undefined;
    try {
      // The reader's own mount may be read-only, so the file is reached through the watcher's.
      await this.tree.withInode(handle, async (pinned) => {
        if (!this.stubs.mayLackContent(handle, pinned)) {
          // A recall may have yet to sync the record, and a power cut would then undo what this program writes.
          const [first] = readers.keys();
          if (first) await syncFile(first.fd);
          // No need to wait for a mover: with the reader's open it has lost its lease, and so frees nothing.
          letIn();
          if (!signal.aborted) this.stubs.mark(handle, pinned);
          return;
        }
        if (await this.stubs.releaseIfWhole(handle, pinned, signal, { onWhole: letIn })) return;
        const outcome = await this.slots.use(() => this.recall(pinned, readers));
        reason = outcome.reason;
        await this.stubs.releaseIfWhole(handle, pinned, signal, { onWhole: letIn, isExamined: succeeded(outcome) });
      });
    } catch (error) {
      reason = reasonOf(error);
    }
    if (this.waiting.get(handle) === readers) this.waiting.delete(handle);
    this.refuse(readers, [...readers.keys()], signal.aborted ? 'the watcher is stopping.' : (reason ?? 'it is gone.'));
  }

  /** The file is closed before any reader goes on, as a program cannot be run while it is open for writing. */
  private async recall(pinned: number, readers: Waiting): Promise<Outcome> {
    const { mover, signal, log } = this.settings;
    signal.throwIfAborted();
    if (mover === undefined) throw new Error('the stubs are being sealed.');
    const [first] = readers.keys();
    const file = await openToFill(pinned, signal);
    const outcome = await mover.recallOpen(file.fd, { signal }).finally(() => file.close());
    if (outcome.status === 'done' || outcome.partial) this.counts.recalled++;
    const fields = { path: describeFile(pinned), pid: first?.pid };
    if (outcome.status === 'done') log('info', 'Recalled', { ...fields, bytes: outcome.bytes });
    else if (outcome.partial) log('warn', `Recalled in part: ${outcome.reason}`, fields);
    return outcome;
  }

  private refuse(readers: Waiting, some: Reader[], reason: string): void {
    const [first] = some;
    if (first === undefined) return;
    const fields = { path: describeFile(first.fd), pid: first.pid, readers: some.length };
    this.settings.log('error', `A stub could not be opened: ${reason}`, fields);
    this.counts.refused += some.length;
    for (const reader of some) answer(readers, reader, false);
  }
}

function answer(readers: Waiting, reader: Reader, isAllowed: boolean): void {
  clearTimeout(readers.get(reader));
  readers.delete(reader);
  reader.answer(isAllowed);
}

/** The claim makes this a mover's open, also to another tree's watcher that has marked the same file. */
async function openToFill(pinned: number, signal: AbortSignal): Promise<FileHandle> {
  const release = await claimInode(fstatSync(pinned, { bigint: true }), signal);
  return open(descriptorPath(pinned), OPEN_FLAGS).finally(release);
}
