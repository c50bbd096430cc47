// Carries out one batch of an approved plan. Its audit file says what earlier attempts have settled.
import { setTimeout as sleep } from 'node:timers/promises';
import { batchByWeight } from '../../base/batches.js';
import { InputError } from '../../base/errors.js';
import { withLock } from '../../base/posix/lock.js';
import { counted } from '../../base/text/units.js';
import { isWithin, toByteString } from '../../mover/hsm/bytes.js';
import type { Outcome } from '../../mover/hsm/outcome.js';
import type { Tally } from '../../pipeline/run/tier-summary.js';
import { readPlanFile } from '../../policy/plan/plan-file.js';
import type { ChosenFile } from '../../policy/plan/types.js';
import type { Context } from '../../site/context.js';
import { requireDevice } from '../../site/devices.js';
import { type AuditEntry, AuditLog, auditEntry, auditPath, readAudit } from '../audit.js';
import { rootsOf } from '../device-roots.js';
import { withMover } from '../movers/choose.js';
import type { FileMover, Move } from '../movers/file-mover.js';
import { allowedConfig } from '../movers/pool-options.js';
import { retryDelayMs, type TieringSettings, tieringSettings, withPatience } from '../settings.js';
import { verifiedBatches } from './contents.js';
import { expectedOf } from './expected.js';
import { readLedger, recordBatch, tallyOf, totalOf, triedIn } from './ledger.js';
import { endPlan, findPlan, PLAN_FILES, planPath } from './store.js';
import type { TierPlan } from './types.js';

export interface BatchWork {
  batch: number;
  /** How many batches run at once, and so share the rate. */
  lanes: number;
  signal: AbortSignal;
  onMoved?(bytes: number): void;
}

export interface BatchResult {
  bytes: number;
  /** The plan is no longer running. */
  isHalted: boolean;
}

interface Item {
  at: number;
  file: ChosenFile;
  entries: AuditEntry[];
}

const POLL_MS = 250;
/** Fewer files than this say little about a rate of errors. */
const MIN_SAMPLE = 100;
const LOCKS = 1024;

const isRunning = (plan?: TierPlan): boolean => plan?.state === 'running' && plan.approval !== undefined;

export async function moveBatch(context: Context, plan: TierPlan, work: BatchWork): Promise<BatchResult> {
  const { data } = context;
  const { batch, lanes, signal } = work;
  if (!isRunning(plan)) return { bytes: 0, isHalted: true };
  const halt = new AbortController();
  const timer = setInterval(() => stillRuns(data, plan.id) || halt.abort(), POLL_MS);
  try {
    const ends = await verifiedBatches(data, plan);
    if (!(Number.isInteger(batch) && ends[batch] && lanes >= 1))
      throw new InputError(`The plan ${plan.id} has no such batch.`);
    const files: ChosenFile[] = [];
    for await (const file of readPlanFile(planPath(data, plan.id, PLAN_FILES.list), ends[batch - 1], ends[batch]))
      files.push(file);
    const run = (): Promise<number> => new BatchRun(context, plan, files, work, halt).run();
    // An earlier attempt may still be at it.
    const bytes = await withLock(planPath(data, plan.id, 'locks', String(batch % LOCKS)), run, signal);
    signal.throwIfAborted();
    return { bytes, isHalted: halt.signal.aborted };
  } catch (error) {
    // A plan that ends takes its file list with it.
    if (signal.aborted || stillRuns(data, plan.id)) throw error;
    return { bytes: 0, isHalted: true };
  } finally {
    clearInterval(timer);
  }
}

function stillRuns(data: string, id: string): boolean {
  try {
    return isRunning(findPlan(data, id));
  } catch {
    return false;
  }
}

class BatchRun {
  private readonly settings: TieringSettings;
  private readonly items: Item[];
  private readonly log: AuditLog;
  private readonly signal: AbortSignal;
  private elsewhere: Tally;
  private readonly startedAt: number = performance.now();
  private bytes: number = 0;
  private logError?: unknown;
  private excess?: string;

  constructor(
    private readonly context: Context,
    private readonly plan: TierPlan,
    files: ChosenFile[],
    private readonly work: BatchWork,
    private readonly halt: AbortController,
  ) {
    const path = auditPath(context.data, `plan-${plan.id}`, String(work.batch));
    this.settings = tieringSettings(context.site);
    this.items = files.map((file, at) => ({ at, file, entries: [] }));
    for (const entry of readAudit(path)) this.items[entry.item ?? -1]?.entries.push(entry);
    this.elsewhere = totalOf(readLedger(context.data, plan), work.batch);
    this.signal = AbortSignal.any([work.signal, halt.signal]);
    this.log = new AuditLog(path);
  }

  /** Gives the bytes that it moved. */
  async run(): Promise<number> {
    try {
      for (const group of groupByRule(this.items.filter((item) => this.dueAt(item) !== undefined)))
        await this.moveGroup(group);
    } finally {
      this.log.close();
      await this.record();
    }
    if (this.logError) throw this.logError;
    return this.bytes;
  }

  /** When the file is to be tried next. Undefined once it is settled. */
  private dueAt({ entries }: Item): number | undefined {
    const last = entries.at(-1);
    if (!last) return 0;
    if (last.status === 'waiting') return Date.now() + this.settings.restore_retry_seconds * 1000;
    const failures = entries.filter(({ status }) => status === 'failed').length;
    return last.status === 'failed' && failures <= this.settings.retries
      ? Date.now() + retryDelayMs(failures)
      : undefined;
  }

  private async moveGroup(items: Item[]): Promise<void> {
    const { rule = -1, action } = items[0]?.file ?? {};
    const { options = {} } = this.plan.terms.rules[rule] ?? {};
    if (options.configFile) allowedConfig(this.context, options.configFile);
    const roots = rootsOf(requireDevice(this.context, this.plan.device));
    const rate = (this.plan.terms.maxRate ?? Infinity) / this.work.lanes;
    await withMover(this.context, options, async (mover) => {
      const inside = items.filter((item) => {
        const { path } = item.file;
        if (roots.some((root) => isWithin(toByteString(path), root))) return true;
        const reason = "it is not below the device's directory.";
        this.note(item, mover, { path, status: 'skipped', cause: 'special', reason, bytes: 0 });
        return false;
      });
      // A slice is a second's worth, or one file.
      for (const slice of batchByWeight(inside, ({ file }) => Number(file.size ?? 0), Math.min(rate, 2 ** 60))) {
        await this.moveSlice(mover, action as Move, slice);
        const aheadMs = (1000 * this.bytes) / rate - (performance.now() - this.startedAt);
        if (aheadMs > 0)
          await sleep(Math.min(aheadMs, 2 ** 31 - 1), undefined, { signal: this.signal }).catch(() => {});
      }
    });
  }

  private async moveSlice(mover: FileMover, action: Move, slice: Item[]): Promise<void> {
    if (this.signal.aborted) return;
    const byPath = new Map(slice.map((item) => [item.file.path, item]));
    const requests = slice.map(({ file }) => ({ path: file.path, expected: expectedOf(file) }));
    const onOutcome = (outcome: Outcome): void => {
      const item = byPath.get(outcome.path);
      if (item && outcome.cause !== 'cancelled') this.note(item, mover, outcome);
    };
    await mover.move(action, requests, { signal: this.signal, onOutcome });
  }

  private note(item: Item, { name: mover }: FileMover, given: Outcome): void {
    const { id: plan, device, terms } = this.plan;
    const firstWait = item.entries.find(({ status }) => status === 'waiting');
    const outcome = withPatience(given, firstWait && Date.parse(firstWait.time), this.settings);
    if (outcome.status === 'waiting' && item.entries.at(-1)?.status === 'waiting') return;
    const { action, rule } = item.file;
    const entry = auditEntry(
      { action: action as Move, device, mover, plan, rule: terms.rules[rule]?.name, item: item.at },
      outcome,
    );
    try {
      this.log.add(entry);
    } catch (error) {
      // Nothing more is moved that cannot be recorded.
      this.logError ??= error;
      this.halt.abort();
      return;
    }
    item.entries.push(entry);
    this.bytes += outcome.bytes;
    this.work.onMoved?.(outcome.bytes);
    if (outcome.status === 'failed') this.excess ??= this.excessOfErrors();
    if (this.excess) this.halt.abort();
  }

  /** Failures come back sooner than successes, so they are set against this whole batch. */
  private excessOfErrors(): string | undefined {
    const { maxErrorPercent } = this.plan.terms;
    const here = this.items.filter(({ entries }) => entries.at(-1)?.status === 'failed').length;
    const failed = this.elsewhere.failed + here;
    const begun = triedIn(this.elsewhere) + this.items.length;
    if (100 * failed <= maxErrorPercent * Math.max(begun, MIN_SAMPLE)) return undefined;
    return `More than ${maxErrorPercent}% of the ${counted(begun, 'file')} begun had failed, so it was stopped.`;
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

function groupByRule(items: Item[]): Item[][] {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = `${item.file.rule} ${item.file.action}`;
    groups.set(key, groups.get(key) ?? []);
    groups.get(key)?.push(item);
  }
  return [...groups.values()];
}
