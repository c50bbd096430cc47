// Puts the objects to be read into bulk jobs: those that earlier tries began, or new ones.
import { mapParallel } from '../../../base/parallel.js';
import type { ByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import { GetJob, type JobHost, type Reading, type Waiter } from './ds3-get-job.js';
import { Gathering, inGroups, type JobRequests, onBehalfOf } from './ds3-job.js';
import type { KeptJob, KeptJobs } from './ds3-kept-jobs.js';
import { type RecallPriority, type TapeOptions, TargetTrouble } from './target.js';
import { statusOf } from './transfer.js';

/** The most urgent first. For `normal`, the bucket's data policy decides. */
const PRIORITIES: Record<RecallPriority, string | undefined> = { urgent: 'URGENT', normal: undefined, bulk: 'LOW' };
const LOOKUPS = 16;

const rankOf = (priority: RecallPriority): number => Object.keys(PRIORITIES).indexOf(priority);

export class GetJobs implements JobHost {
  /** Objects that `awaitTape` has found ready, and whose `get` is to be expected. */
  readonly staged: Set<ByteString> = new Set();
  lastProgress: number = 0;
  private readonly followed = new Map<string, GetJob>();
  private readonly running = new Set<Promise<void>>();
  private readonly gathering = new Gathering<Waiter>((waiters) => this.place(waiters));

  constructor(
    readonly settings: BlackPearlService,
    readonly jobs: JobRequests,
    readonly kept: KeptJobs,
    private readonly exists: (key: ByteString, signal?: AbortSignal) => Promise<boolean>,
  ) {}

  awaitTape(key: ByteString, options: TapeOptions): Promise<void> {
    return new Promise((resolve, reject) => this.gathering.add({ ...options, key, losses: 0, resolve, reject }));
  }

  async releaseTape(key: ByteString, isWanted: boolean): Promise<void> {
    this.staged.delete(key);
    const [job] = isWanted ? [] : this.kept.find([key]);
    if (job === undefined) return;
    this.kept.remove([key], job.id);
    await this.cancelIfUnwanted(job.id);
  }

  read(key: ByteString, reading: Reading, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter = { key, reading, signal, losses: 0, resolve, reject };
      if (this.staged.has(key)) this.place([waiter]);
      else this.gathering.add(waiter);
    });
  }

  /** A job that nobody reads to its end would fill the cache until it lapses. */
  async cancelIfUnwanted(id: string): Promise<void> {
    if (this.followed.get(id)?.isActive || this.kept.objectsOf(id).size > 0) return;
    await this.jobs.cancelUnlessOver(id);
  }

  async close(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
    this.kept.close();
  }

  private place(waiters: Waiter[]): void {
    const found = this.kept.find(waiters.map(({ key }) => key));
    const others = waiters.filter((waiter, at) => {
      const job = found[at];
      const isTooSlow = job && waiter.priority && rankOf(waiter.priority) < rankOf(job.priority);
      return !job || isTooSlow || !this.join(job, waiter);
    });
    this.track(this.startFor(others));
  }

  async startFor(waiters: Waiter[], earlier?: KeptJob): Promise<void> {
    const size = waiters.find(({ jobSize }) => jobSize)?.jobSize;
    // Several names of one stub share its object's place in a job.
    const firsts = new Map<ByteString | Waiter, Waiter[]>();
    for (const waiter of waiters) {
      const id = waiter.reading ? waiter : waiter.key;
      firsts.set(id, [...(firsts.get(id) ?? []), waiter]);
    }
    const shares = [...firsts.values()].map((all) => ({ key: (all[0] as Waiter).key, all }));
    await Promise.all(
      inGroups(shares, size).map((group) =>
        this.start(
          group.flatMap(({ all }) => all),
          earlier,
        ),
      ),
    );
  }

  private async start(waiters: Waiter[], earlier?: KeptJob): Promise<void> {
    const keys = [...new Set(waiters.map(({ key }) => key))];
    const asked = waiters.map(({ priority }) => priority ?? earlier?.priority ?? 'normal');
    const priority = asked.reduce((best, each) => (rankOf(each) < rankOf(best) ? each : best));
    const query = {
      operation: 'start_bulk_get',
      chunk_client_processing_order_guarantee: waiters.some(({ reading }) => reading?.inOrder) ? 'IN_ORDER' : 'NONE',
      name: 'gpfs-ilm recall',
      ...(PRIORITIES[priority] && { priority: PRIORITIES[priority] }),
    };
    const objects = keys.map((key) => ({ key }));
    try {
      const { id } = await onBehalfOf(waiters, (signal) => this.jobs.start(objects, query, signal));
      const job = { id, priority, since: earlier?.since ?? Date.now() };
      this.kept.add(keys, job);
      for (const waiter of waiters) this.join(job, waiter);
    } catch (error) {
      const parts = keys.length > 1 ? await this.withoutFault(waiters, error).catch(() => []) : [];
      const again = new Set(parts.flat());
      for (const waiter of waiters) if (!again.has(waiter)) waiter.reject(error);
      await Promise.all(parts.filter((part) => part.length > 0).map((part) => this.start(part, earlier)));
    }
  }

  /** One object's fault must not fail the others. Gives the groups that are worth another job. */
  private async withoutFault(waiters: Waiter[], error: unknown): Promise<Waiter[][]> {
    const status = statusOf(error);
    if (status === 404) {
      const there = await mapParallel(waiters, LOOKUPS, ({ key, signal }) => this.exists(key, signal));
      return there.includes(false) ? [waiters.filter((_, at) => there[at])] : [];
    }
    // Whoever reads has just had an answer about the object, so the appliance as a whole is at work.
    const mayBeOne =
      error instanceof TargetTrouble
        ? status === 500 && waiters[0]?.reading
        : status && ![401, 403, 407].includes(status);
    const half = waiters.length >> 1;
    return mayBeOne ? [waiters.slice(0, half), waiters.slice(half)] : [];
  }

  private join(kept: KeptJob, waiter: Waiter): boolean {
    const active = this.followed.get(kept.id);
    if (active?.isActive) return active.admit(waiter);
    const job = new GetJob(kept, this);
    job.admit(waiter);
    this.followed.set(kept.id, job);
    this.track(job.follow().finally(() => this.followed.get(kept.id) === job && this.followed.delete(kept.id)));
    return true;
  }

  private track(work: Promise<void>): void {
    const tracked: Promise<void> = work.catch(() => {}).finally(() => this.running.delete(tracked));
    this.running.add(tracked);
  }
}
