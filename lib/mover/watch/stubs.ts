import { fstatSync } from 'node:fs';
import { setImmediate as breathe } from 'node:timers/promises';
import { errorCode } from '../../base/errors.js';
import { addMark, FAN, removeMark } from '../../base/posix/fanotify.js';
import type { Handle } from '../../base/posix/file-handle.js';
import { descriptorPath } from '../../base/posix/pin.js';
import { reasonOf } from '../hsm/outcome.js';
import { claimInode } from '../hsm/stub/claims.js';
import { seal, unseal } from '../hsm/stub/sealing.js';
import { isStub } from './is-stub.js';
import type { Ledger } from './ledger.js';
import type { Log } from './log.js';
import type { Finding, Suspects } from './suspects.js';
import { describeFile, type Tree } from './tree.js';

const FILES_PER_TURN = 64;
const BUSY_RETRY_MS = 200;
/** Makes a claim fail at once if a mover has the file. */
const WITHOUT_WAITING = AbortSignal.abort();

interface Release {
  /** A mover has just compared the content, which outweighs the file's looks. */
  isExamined?: boolean;
  /** Runs before any mover can have the file again. */
  onWhole?(): void;
}

const isBusy = (error: unknown): boolean => errorCode(error) === 'ABORT_ERR';

/**
 * The marked files. Two rules keep zeros from readers: a stub is marked before its mode is shown, and a mark is
 * removed only from a whole file, under the claim that keeps movers off it.
 */
export class Stubs {
  /** Files whose mark and mode may not fit their state. */
  private readonly unsettled = new Set<Handle>();
  /** If one of these has mode 000, someone chose that. */
  private readonly shown = new Set<Handle>();
  /** Copies of stubs whose making has ended. */
  private readonly examined = new Set<Handle>();
  private lastFault: string | undefined;

  constructor(
    private readonly tree: Tree,
    private readonly group: number,
    private readonly ledger: Ledger,
    private readonly suspects: Suspects,
    private readonly log: Log,
  ) {}

  get count(): number {
    return this.ledger.handles.size;
  }

  has(handle: Handle): boolean {
    return this.ledger.handles.has(handle);
  }

  /** Whether content may be missing from a file, by its record or by any other witness. */
  mayLackContent(handle: Handle, pinned: number): boolean {
    return isStub(descriptorPath(pinned)) || this.suspects.includes(pinned, this.has(handle));
  }

  /** Marks a file that is, or may become, a stub. If it does not, `settle` takes the mark off. */
  mark(handle: Handle, pinned: number): void {
    this.ledger.add(handle);
    addMark(this.group, pinned, FAN.OPEN_PERM);
    this.unsettled.add(handle);
    if (isStub(descriptorPath(pinned))) return;
    this.shown.delete(handle);
    this.examined.delete(handle);
    // An event for each of a mover's reads would break its lease.
    removeMark(this.group, pinned, FAN.PRE_ACCESS);
  }

  /** Marks again what an earlier watcher had marked. */
  async markKnown(): Promise<void> {
    await inTurns([...this.ledger.handles], async (handle) => {
      this.unsettled.add(handle);
      await this.tree.withInode(handle, (pinned) => this.mark(handle, pinned));
    });
  }

  /** Takes the mark off a file that is whole. Gives false for a stub. Waits for movers. */
  async releaseIfWhole(handle: Handle, pinned: number, signal: AbortSignal, release: Release = {}): Promise<boolean> {
    const unclaim = await claimInode(fstatSync(pinned, { bigint: true }), signal);
    try {
      if (release.isExamined ? isStub(descriptorPath(pinned)) : this.mayLackContent(handle, pinned)) return false;
      for (const mask of [FAN.PRE_ACCESS, FAN.OPEN_PERM]) removeMark(this.group, pinned, mask);
      this.forget(handle);
      release.onWhole?.();
      this.suspects.remember(pinned);
      return true;
    } finally {
      unclaim();
    }
  }

  private forget(handle: Handle): void {
    for (const set of [this.ledger.handles, this.shown, this.examined, this.unsettled]) set.delete(handle);
  }

  /** Shows the mode of new stubs, and lets go of whole files. A file that a mover has waits for the next call. */
  async settle(signal: AbortSignal): Promise<void> {
    if (this.unsettled.size === 0 || !this.saveLedger()) return;
    await inTurns(
      [...this.unsettled],
      async (handle) => {
        if (!this.unsettled.delete(handle)) return;
        const found = await this.tree.withInode(handle, (pinned) => this.settleOne(handle, pinned).then(() => true));
        if (!found) this.forget(handle);
      },
      signal,
    );
  }

  private saveLedger(): boolean {
    try {
      // A deleted stub loses its mark without a word, so now and then all are looked at.
      if (this.ledger.save()) for (const handle of this.ledger.handles) this.unsettled.add(handle);
      this.lastFault = undefined;
      return true;
    } catch (error) {
      const fault = reasonOf(error);
      if (fault !== this.lastFault) this.log('error', `New stubs stay sealed, as their list cannot be saved: ${fault}`);
      this.lastFault = fault;
      return false;
    }
  }

  private async settleOne(handle: Handle, pinned: number): Promise<void> {
    try {
      const isUnchecked = !this.examined.has(handle) && this.suspects.hasUncheckedRecord(pinned);
      if (!isUnchecked && (await this.releaseIfWhole(handle, pinned, WITHOUT_WAITING))) return;
      const hasRecord = isStub(descriptorPath(pinned));
      if (hasRecord) this.markContent(pinned);
      if (isUnchecked || !hasRecord)
        this.suspects.examine(handle, (...found) => this.afterExamination(handle, ...found));
      else await this.show(handle, pinned);
    } catch (error) {
      if (isBusy(error)) this.unsettled.add(handle);
      else this.log('warn', `A stub keeps the mode that it has: ${reasonOf(error)}`, { path: describeFile(pinned) });
    }
  }

  private async show(handle: Handle, pinned: number): Promise<void> {
    if (this.shown.has(handle)) return;
    const unclaim = await claimInode(fstatSync(pinned, { bigint: true }), WITHOUT_WAITING);
    try {
      this.suspects.remember(pinned);
    } finally {
      unclaim();
    }
    if (await unseal(pinned, WITHOUT_WAITING)) this.shown.add(handle);
  }

  private async afterExamination(handle: Handle, finding: Finding, pinned: number): Promise<void> {
    const settleLater = (): void => void (this.has(handle) && this.unsettled.add(handle));
    if (finding === 'busy') setTimeout(settleLater, BUSY_RETRY_MS).unref();
    if (finding === 'stub') {
      this.shown.delete(handle);
      this.examined.add(handle);
      settleLater();
    }
    if (finding !== 'whole') return;
    const isReleased = await this.releaseIfWhole(handle, pinned, WITHOUT_WAITING, { isExamined: true }).catch(
      (error) => {
        if (!isBusy(error)) throw error;
      },
    );
    if (!isReleased) settleLater();
  }

  /** truncate(2) opens nothing, so only this second kind of mark can hold it back. */
  private markContent(pinned: number): void {
    addMark(this.group, pinned, FAN.OPEN_PERM);
    try {
      addMark(this.group, pinned, FAN.PRE_ACCESS);
    } catch (error) {
      if (!['EINVAL', 'ENOTSUP'].includes(errorCode(error) ?? '')) throw error;
    }
  }

  /** Seals every stub, wherever it is now. Waits for movers that are recalling one. */
  async sealAll(): Promise<{ sealed: number; failed: number }> {
    const counts = { sealed: 0, failed: 0 };
    await inTurns([...this.ledger.handles], (handle) =>
      this.tree.withInode(handle, async (pinned) => {
        try {
          // A mover that has yet to make its stub seals that itself.
          if (isStub(descriptorPath(pinned)) ? await seal(pinned) : this.suspects.seal(pinned)) counts.sealed++;
        } catch (error) {
          if ((fstatSync(pinned).mode & 0o777) === 0) return;
          counts.failed++;
          this.log('error', `A stub could not be sealed: ${reasonOf(error)}`, { path: describeFile(pinned) });
        }
      }),
    );
    return counts;
  }
}

/** Readers are served between turns. */
async function inTurns<T>(items: T[], act: (item: T) => Promise<unknown>, signal?: AbortSignal): Promise<void> {
  for (const [at, item] of items.entries()) {
    if (signal?.aborted) return;
    await act(item);
    if (at % FILES_PER_TURN === FILES_PER_TURN - 1) await breathe();
  }
}
