// Holds a plan back while a target is in trouble. One batch then tries now and again, and its first success frees the rest.
import { backoffMs } from '../../mover/hsm/patience.js';
import type { Trouble } from '../../mover/hsm/trouble.js';
import { CROWD } from '../waiting.js';
import { changeLedger, type Hold, holdOf, readLedger } from './ledger.js';
import type { TierPlan } from './types.js';

/** What one attempt on a batch learns of its targets. */
export class HoldKeeper {
  private readonly stop = new AbortController();
  private met?: { trouble: Trouble; reason: string };
  private isOnTrial: boolean;
  private hasMoved: boolean = false;
  private inARow: number = 0;
  private writing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly data: string,
    private readonly plan: TierPlan,
    private readonly batch: number,
  ) {
    this.isOnTrial = holdOf(readLedger(data, plan))?.batch === batch;
  }

  /** Aborted when the batch is to begin no further file. */
  get signal(): AbortSignal {
    return this.stop.signal;
  }

  noteSuccess(): void {
    this.hasMoved = true;
    this.inARow = 0;
    if (!this.isOnTrial || this.met) return;
    this.isOnTrial = false;
    // The batch ends early, so that the workflow starts the others again.
    this.stop.abort();
    this.writeSoon();
  }

  noteTrouble(trouble: Trouble, reason: string = ''): void {
    if (trouble.isAlone && ++this.inARow <= CROWD) return;
    const isFirst = this.met === undefined;
    if (isFirst || (trouble.retryAfterMs ?? 0) > (this.met?.trouble.retryAfterMs ?? 0)) this.met = { trouble, reason };
    this.stop.abort();
    if (isFirst) this.writeSoon();
  }

  /** Gives the hold, if this attempt has made or renewed one. One that was cut short has proved nothing. */
  async finish(wasCutShort: boolean): Promise<Hold | undefined> {
    await this.writing;
    return this.met || (this.isOnTrial && !wasCutShort) ? this.write() : undefined;
  }

  /** For `ilm status`, as files in flight may take long to end. If it fails, so does the write in `finish`. */
  private writeSoon(): void {
    this.writing = this.writing.then(() => this.write()).catch(() => {});
  }

  private async write(): Promise<Hold | undefined> {
    const { met, batch } = this;
    const ledger = await changeLedger(this.data, this.plan, (now) => {
      const earlier = holdOf(now);
      if (met === undefined) return earlier?.batch === batch ? { ...now, hold: undefined } : undefined;
      const { target, kind, retryAfterMs } = met.trouble;
      const since = earlier && !this.hasMoved ? earlier.since : Date.now();
      const until = Math.max(Date.now() + backoffMs(Date.now() - since, retryAfterMs), earlier?.until ?? 0);
      return { ...now, hold: { target, kind, reason: met.reason, since, until, batch } };
    });
    return met && holdOf(ledger);
  }
}
