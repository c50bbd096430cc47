import type { BigIntStats } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { holdsLease, releaseLease, takeLease } from '../../../base/posix/file-control.js';
import { currentPath } from '../../../base/posix/pin.js';
import { changedWhileRead } from '../content/read.js';
import { skip } from '../outcome.js';
import type { ManagedFile } from './managed-file.js';

const POLL_MS = 25;

export const openedMeanwhile = (): Error => skip('open', 'another program opened it during the migration.');

/** Skips a file that another program has open. A watcher has it open too for a moment, after each of its answers. */
export async function requireUnopened({ fd }: ManagedFile): Promise<void> {
  for (let tries = 1; takeLease(fd) === 'open elsewhere'; tries++) {
    if (tries === 4) throw skip('open', 'another program has it open.');
    await sleep(POLL_MS);
  }
  releaseLease(fd);
}

/** Holds a lease on a file while it is read and freed, so that nobody can open it unnoticed. */
export class Guard {
  /** False on a file system without leases, where it is not safe to free content. */
  readonly hasLease: boolean;
  private readonly stop = new AbortController();
  /** Aborted when someone opens the file, or the run is cancelled. */
  readonly signal: AbortSignal = this.stop.signal;
  private readonly timer: NodeJS.Timeout;
  /** The file as it was when the lease began. */
  readonly stat: BigIntStats;
  private ctimeNs: bigint;

  constructor(
    private readonly file: ManagedFile,
    private readonly path: Buffer,
    private readonly outer?: AbortSignal,
  ) {
    const lease = takeLease(file.fd);
    if (lease === 'open elsewhere') throw skip('open', 'another program has it open.');
    this.hasLease = lease === 'held';
    this.stat = file.stat();
    this.ctimeNs = this.stat.ctimeNs;
    this.timer = setInterval(() => this.poll(), POLL_MS);
  }

  get isWanted(): boolean {
    return this.hasLease && !holdsLease(this.file.fd);
  }

  /** The opener is held back until the lease is given up, so it is given up at once. */
  private poll(): void {
    if (this.outer?.aborted) this.stop.abort(this.outer.reason);
    if (!this.isWanted) return;
    this.stop.abort(openedMeanwhile());
    this.end();
  }

  /** Throws unless the file is exactly as it was. ctime catches a change whose mtime was set back. */
  check(): void {
    if (this.checkContent().ctimeNs !== this.ctimeNs) throw changedWhileRead();
  }

  /** As `check`, for once the mover's own changes to the mode and record have begun. */
  checkContent(): BigIntStats {
    this.outer?.throwIfAborted();
    if (this.isWanted) throw openedMeanwhile();
    const now = this.file.stat();
    if (now.size !== this.stat.size || now.mtimeNs !== this.stat.mtimeNs) throw changedWhileRead();
    return now;
  }

  /** Throws if the file, or a folder above it, has been moved. Its name may be another file's by now. */
  checkPath(): void {
    if (!currentPath(this.file.fd).equals(this.path))
      throw skip('replaced', 'it was moved or replaced during the migration.');
  }

  /** Makes a change of the mover's own, which moves ctime. */
  allow<T>(change: () => T): T {
    this.check();
    const result = change();
    this.ctimeNs = this.file.stat().ctimeNs;
    return result;
  }

  /** From here on an opener waits for `end`, as the content may be half gone. */
  keepOpenersWaiting(): void {
    clearInterval(this.timer);
  }

  end(): void {
    clearInterval(this.timer);
    if (this.hasLease) releaseLease(this.file.fd);
  }
}
