// The bookkeeping of one batch: what earlier attempts have settled, what to try again, and when errors are too many.
import type { DuckDbLimits } from '../../base/duckdb.js';
import { counted } from '../../base/text/units.js';
import { nounOf, type Tally } from '../../pipeline/run/tier-summary.js';
import type { Context } from '../../site/context.js';
import { type AuditEntry, AuditLog, auditPath, readAudit } from '../audit.js';
import { retryDelayMs, type TieringSettings, tieringSettings } from '../settings.js';
import { readLedger, recordBatch, tallyOf, totalOf, triedIn } from './ledger.js';
import { endPlan } from './store.js';
import type { TierPlan } from './types.js';

export interface BatchWork {
  batch: number;
  /** How many batches run at once, and so share the rate. */
  lanes: number;
  signal: AbortSignal;
  limits?: DuckDbLimits;
  onMoved?(bytes: number): void;
}

/** A file or an object, with its place in the batch and the attempts on it. */
export interface Item<Subject> {
  at: number;
  subject: Subject;
  entries: AuditEntry[];
}

/** Fewer files than this say little about a rate of errors. */
const MIN_SAMPLE = 100;

export class BatchLog<Subject> {
  /** Aborted when the activity is cancelled or the plan halts. */
  readonly signal: AbortSignal;
  readonly settings: TieringSettings;
  /** What this attempt has moved. */
  bytes: number = 0;
  private readonly items: Item<Subject>[];
  private readonly log: AuditLog;
  private elsewhere: Tally;
  private failed: number;
  private logError?: unknown;
  private excess?: string;

  constructor(
    readonly context: Context,
    readonly plan: TierPlan,
    subjects: Subject[],
    readonly work: BatchWork,
    private readonly halt: AbortController,
  ) {
    const path = auditPath(context.data, `plan-${plan.id}`, String(work.batch));
    this.settings = tieringSettings(context.site);
    this.items = subjects.map((subject, at) => ({ at, subject, entries: [] }));
    for (const entry of readAudit(path)) this.items[entry.item ?? -1]?.entries.push(entry);
    this.failed = this.items.filter(hasFailed).length;
    this.elsewhere = totalOf(readLedger(context.data, plan), work.batch);
    this.signal = AbortSignal.any([work.signal, halt.signal]);
    this.log = new AuditLog(path);
  }

  /** Hands `attempt` the items that are not settled, and gives the bytes that it moved. */
  async run(attempt: (items: Item<Subject>[], log: this) => Promise<void>): Promise<number> {
    const due = this.items.filter((item) => this.dueAt(item) !== undefined);
    try {
      if (due.length > 0) await attempt(due, this);
    } finally {
      this.log.close();
      await this.record();
    }
    if (this.logError) throw this.logError;
    return this.bytes;
  }

  add(item: Item<Subject>, given: AuditEntry): void {
    const entry = { ...given, device: this.plan.device, plan: this.plan.id, item: item.at };
    try {
      this.log.add(entry);
    } catch (error) {
      // Nothing more is moved that cannot be recorded.
      this.logError ??= error;
      this.halt.abort();
      return;
    }
    if (hasFailed(item)) this.failed--;
    item.entries.push(entry);
    this.bytes += entry.bytes;
    this.work.onMoved?.(entry.bytes);
    if (!hasFailed(item)) return;
    this.failed++;
    this.excess ??= this.excessOfErrors();
    if (this.excess) this.halt.abort();
  }

  /** When the item is to be tried next. Undefined once it is settled. */
  private dueAt({ entries }: Item<Subject>): number | undefined {
    const last = entries.at(-1);
    if (!last) return 0;
    if (last.status === 'waiting') return Date.now() + this.settings.restore_retry_seconds * 1000;
    const failures = entries.filter(({ status }) => status === 'failed').length;
    return last.status === 'failed' && failures <= this.settings.retries
      ? Date.now() + retryDelayMs(failures)
      : undefined;
  }

  /** Failures come back sooner than successes, so they are set against this whole batch. */
  private excessOfErrors(): string | undefined {
    const { maxErrorPercent } = this.plan.terms;
    const begun = triedIn(this.elsewhere) + this.items.length;
    if (100 * (this.elsewhere.failed + this.failed) <= maxErrorPercent * Math.max(begun, MIN_SAMPLE)) return undefined;
    return `More than ${maxErrorPercent}% of the ${counted(begun, nounOf(this.plan))} begun had failed, so it was stopped.`;
  }

  private async record(): Promise<void> {
    const { data } = this.context;
    const tally = tallyOf(this.items.flatMap(({ entries }) => entries.at(-1) ?? []));
    const times = this.items.flatMap((item) => this.dueAt(item) ?? []);
    const dueAt = times.length > 0 ? times.reduce((a, b) => Math.min(a, b)) : undefined;
    this.elsewhere = totalOf(readLedger(data, this.plan), this.work.batch);
    await recordBatch(data, this.plan, this.work.batch, tally, dueAt);
    const excess = this.excess ?? (tally.failed > 0 ? this.excessOfErrors() : undefined);
    if (!excess) return;
    await endPlan(data, this.plan.id, 'failed', excess);
    this.halt.abort();
  }
}

const hasFailed = ({ entries }: Item<unknown>): boolean => entries.at(-1)?.status === 'failed';
