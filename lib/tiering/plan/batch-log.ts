// The bookkeeping of one batch: what earlier attempts have settled, what to try again, and when errors are too many.
import type { DuckDbLimits } from '../../base/duckdb.js';
import { counted } from '../../base/text/units.js';
import type { Result } from '../../mover/hsm/outcome.js';
import { backoffMs, describeTrouble } from '../../mover/hsm/patience.js';
import type { Trouble } from '../../mover/hsm/trouble.js';
import { nounOf, type Tally } from '../../pipeline/run/tier-summary.js';
import type { Context } from '../../site/context.js';
import { type AuditEntry, AuditLog, auditPath, readAudit } from '../audit.js';
import { retryDelayMs, type TieringSettings, tieringSettings } from '../settings.js';
import { hasWaitedTooLong, isOwnFault, MIN_LONE_TRIES, ownFaultReason, restoreDelayMs } from '../waiting.js';
import { HoldKeeper } from './hold.js';
import { type Hold, readLedger, recordBatch, tallyOf, totalOf, triedIn } from './ledger.js';
import { stillCounts } from './revive.js';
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
  /** If this attempt has left it waiting: for how long. */
  retryMs?: number;
}

/** Fewer files than this say little about a rate of errors. */
const MIN_SAMPLE = 100;

export class BatchLog<Subject> {
  /** Aborted when the activity is cancelled or the plan halts. */
  readonly signal: AbortSignal;
  /** Aborted when no further item is to begin, for a target's sake. */
  readonly holdBack: AbortSignal;
  readonly settings: TieringSettings;
  /** What this attempt has moved. */
  bytes: number = 0;
  private readonly items: Item<Subject>[];
  private readonly log: AuditLog;
  private readonly holds: HoldKeeper;
  /** How many of the plan's items were waiting for a target when this attempt began. */
  private readonly crowd: number;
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
    for (const entry of readAudit(path))
      if (stillCounts(entry, plan)) this.items[entry.item ?? -1]?.entries.push(entry);
    this.failed = this.items.filter(hasFailed).length;
    this.elsewhere = totalOf(readLedger(context.data, plan), work.batch);
    this.crowd = totalOf(readLedger(context.data, plan)).blocked ?? 0;
    this.holds = new HoldKeeper(context.data, plan, work.batch);
    this.holdBack = this.holds.signal;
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

  add(item: Item<Subject>, given: AuditEntry, { trouble, retryMs }: Pick<Result, 'trouble' | 'retryMs'>): void {
    // A probe that was cut short proves nothing.
    if (trouble && this.signal.aborted) return;
    if (given.status === 'done') this.holds.noteSuccess();
    if (given.status === 'waiting') item.retryMs = restoreDelayMs(retryMs, this.settings);
    const entry = trouble ? this.troubled(item, given, trouble) : given;
    if (!isRepeatedWait(item, entry)) this.write(item, entry);
  }

  /** The item waits, unless its target has gone on serving others. */
  private troubled(item: Item<Subject>, given: AuditEntry, trouble: Trouble): AuditEntry {
    const entry = { ...given, trouble: trouble.kind, alone: trouble.isAlone || undefined };
    const earlier = loneEntries(item);
    const tries = { count: earlier.length + 1, since: Date.parse((earlier[0] ?? given).time) };
    if (trouble.isAlone && isOwnFault(trouble, tries, this.crowd, this.settings))
      return { ...entry, reason: ownFaultReason(given.reason) };
    this.holds.noteTrouble(trouble, given.reason);
    item.retryMs = trouble.isAlone ? backoffMs(Date.now() - tries.since, trouble.retryAfterMs) : 0;
    return { ...entry, status: 'waiting' };
  }

  private write(item: Item<Subject>, given: AuditEntry): void {
    const { device, id, revivals } = this.plan;
    const entry = { ...given, device, plan: id, item: item.at, revival: revivals };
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
  private dueAt({ entries, retryMs = 0 }: Item<Subject>): number | undefined {
    const last = entries.at(-1);
    if (!last) return 0;
    if (last.status === 'waiting') return Date.now() + retryMs;
    const failures = entries.filter(({ status }) => status === 'failed').length;
    // One that has failed in trouble has had its tries while it waited.
    return last.status === 'failed' && !last.trouble && failures <= this.settings.retries
      ? Date.now() + retryDelayMs(failures)
      : undefined;
  }

  /** Failures come back sooner than successes, so they are set against this whole batch. */
  private excessOfErrors(): string | undefined {
    const { maxErrorPercent } = this.plan.terms;
    const begun = triedIn(this.elsewhere) + this.items.length;
    const failed = this.elsewhere.failed + this.failed - (this.plan.excused ?? 0);
    if (100 * failed <= maxErrorPercent * Math.max(begun, MIN_SAMPLE)) return undefined;
    return `More than ${maxErrorPercent}% of the ${counted(begun, nounOf(this.plan))} begun had failed, so it was stopped.`;
  }

  private excessOfWaiting(hold: Hold | undefined): string | undefined {
    if (hold === undefined || !hasWaitedTooLong(hold.since, this.settings)) return undefined;
    const hours = `${this.settings.target_wait_hours} hours (tiering.target_wait_hours)`;
    return `It had waited ${hours} for ${describeTrouble(hold)}, so it was stopped.`;
  }

  private async record(): Promise<void> {
    const { data } = this.context;
    const tally = tallyOf(this.items.flatMap(({ entries }) => entries.at(-1) ?? []));
    const times = this.items.flatMap((item) => this.dueAt(item) ?? []);
    const dueAt = times.length > 0 ? times.reduce((a, b) => Math.min(a, b)) : undefined;
    this.elsewhere = totalOf(readLedger(data, this.plan), this.work.batch);
    await recordBatch(data, this.plan, this.work.batch, tally, dueAt);
    const hold = await this.holds.finish(this.signal.aborted);
    const excess = this.excess ?? (tally.failed > 0 ? this.excessOfErrors() : undefined) ?? this.excessOfWaiting(hold);
    if (!excess) return;
    await endPlan(data, this.plan.id, 'failed', excess);
    this.halt.abort();
  }
}

const hasFailed = ({ entries }: Item<unknown>): boolean => entries.at(-1)?.status === 'failed';

const loneEntries = ({ entries }: Item<unknown>): AuditEntry[] =>
  entries.slice(entries.findLastIndex(({ alone }) => !alone) + 1);

/** A wait is logged when it begins, however many tries it lasts. Lone tries are logged as far as they are counted. */
function isRepeatedWait(item: Item<unknown>, { status, trouble, alone }: AuditEntry): boolean {
  const last = item.entries.at(-1);
  if (status !== 'waiting' || last?.status !== 'waiting') return false;
  return alone ? loneEntries(item).length >= MIN_LONE_TRIES : !last.alone && !trouble === !last.trouble;
}
