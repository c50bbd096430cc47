// Polls one get job for as long as someone here waits for it. The job itself goes on when they give up.
import { mapParallel } from '../../../base/parallel.js';
import type { ByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import { type Blob, isCancelled, isJobGone, type JobRequests, type Member, onBehalfOf, pause } from './ds3-job.js';
import type { KeptJob, KeptJobs } from './ds3-kept-jobs.js';
import { StillRestoring, type TapeOptions } from './target.js';

export interface Reading {
  size: number;
  inOrder?: boolean;
  move(job: string, blob: Blob): Promise<void>;
}

/** Without `reading`, it only waits until a blob of the object is ready. */
export interface Waiter extends Member, TapeOptions {
  reading?: Reading;
  /** How many of its jobs have ended without it. */
  losses: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** What the jobs of one target share. */
export interface JobHost {
  readonly settings: BlackPearlService;
  readonly jobs: JobRequests;
  readonly kept: KeptJobs;
  readonly staged: Set<ByteString>;
  lastProgress: number;
  startFor(waiters: Waiter[], earlier: KeptJob): Promise<void>;
  cancelIfUnwanted(job: string): Promise<void>;
}

interface Progress {
  joinedAt: number;
  /** The starts of the blobs that this job has given it, and how many of the wanted bytes they hold. */
  moved: Set<number>;
  bytes: number;
}

const MIN_POLL_MS = 250;
const MAX_LOSSES = 3;

export class GetJob {
  private readonly waiters = new Map<Waiter, Progress>();
  private readonly readers = new Map<ByteString, Waiter>();
  private hasNewcomer: boolean = false;
  isActive: boolean = true;

  constructor(
    private readonly job: KeptJob,
    private readonly host: JobHost,
  ) {}

  /** A job gives each blob once, so it takes one reader for an object. */
  admit(waiter: Waiter): boolean {
    if (waiter.reading && this.readers.has(waiter.key)) return false;
    if (waiter.reading) this.readers.set(waiter.key, waiter);
    this.waiters.set(waiter, { joinedAt: Date.now(), moved: new Set(), bytes: 0 });
    this.hasNewcomer = true;
    return true;
  }

  async follow(): Promise<void> {
    // Those who come together share the first poll.
    await Promise.resolve();
    while (this.waiters.size > 0) {
      this.hasNewcomer = false;
      const present = [...this.waiters.keys()];
      await this.round(present).catch((error: unknown) => {
        for (const waiter of this.leave(present)) waiter.reject(error);
      });
    }
    this.isActive = false;
    await this.host.cancelIfUnwanted(this.job.id);
  }

  private async round(given: Waiter[]): Promise<void> {
    const { host, job } = this;
    for (const waiter of this.leave(given.filter(isCancelled))) waiter.reject(waiter.signal?.reason);
    const present = given.filter((waiter) => this.waiters.has(waiter));
    if (present.length === 0) return;
    const ready = await onBehalfOf(present, (signal) => host.jobs.ready(job.id, signal)).catch((error: unknown) => {
      if (!isJobGone(error)) throw error;
    });
    if (ready === undefined) return this.replaceLostJob(present);

    // Another process may have read an object, or asked for it more urgently.
    const objects = host.kept.objectsOf(job.id);
    const isTaken = (waiter: Waiter): boolean => objects.get(waiter.key) !== false && !this.hasBegun(waiter);
    const taken = this.leave(present.filter(isTaken));
    for (const waiter of taken) if (!waiter.reading) waiter.resolve();
    const takenReaders = taken.filter(({ reading }) => reading);
    await host.startFor(takenReaders, job);

    const readyKeys = new Set(ready.map(({ key }) => key));
    for (const waiter of this.leave(present.filter(({ key, reading }) => !reading && readyKeys.has(key)))) {
      host.staged.add(waiter.key);
      waiter.resolve();
    }
    const due = ready.filter((blob) => this.isDue(blob));
    if (due.length > 0) return this.move(due);
    if (this.hasNewcomer) return;
    if (ready.some(({ key }) => host.staged.has(key) && !this.readers.has(key))) {
      host.lastProgress = Date.now();
      return this.rest(MIN_POLL_MS);
    }
    // The appliance offers no more until these have been read, and they are not ours to read.
    if (ready.length > 0) return host.startFor(this.leave(present), job);
    await this.wait(present.filter((waiter) => this.waiters.has(waiter)));
  }

  private hasBegun(waiter: Waiter): boolean {
    return (this.waiters.get(waiter)?.moved.size ?? 0) > 0;
  }

  private isDue({ key, start }: Blob): boolean {
    const reader = this.readers.get(key);
    const progress = reader && this.waiters.get(reader);
    return progress !== undefined && (reader?.reading?.inOrder ? start === progress.bytes : !progress.moved.has(start));
  }

  private async move(blobs: Blob[]): Promise<void> {
    const { host, job } = this;
    const readers = new Map(blobs.map(({ key }) => [key, this.readers.get(key) as Waiter]));
    const failures = new Map<Waiter, unknown>();
    host.kept.begin([...readers.keys()], job.id);
    await mapParallel(blobs, host.settings.downloadThreads, async (blob) => {
      const reader = readers.get(blob.key) as Waiter;
      const { size, move } = reader.reading as Reading;
      const progress = this.waiters.get(reader) as Progress;
      if (failures.has(reader)) return;
      try {
        await move(job.id, blob);
        progress.moved.add(blob.start);
        progress.bytes += Math.max(Math.min(blob.end, size) - blob.start, 0);
      } catch (error) {
        failures.set(reader, error);
      }
    });
    host.lastProgress = Date.now();
    const isWhole = (reader: Waiter): boolean => this.waiters.get(reader)?.bytes === reader.reading?.size;
    const ended = this.leave([...readers.values()].filter((reader) => failures.has(reader) || isWhole(reader)));
    this.forget(ended);
    for (const reader of ended) {
      if (failures.has(reader)) reader.reject(failures.get(reader));
      else reader.resolve();
    }
  }

  /** It was cancelled on the appliance, or has lapsed. */
  private async replaceLostJob(present: Waiter[]): Promise<void> {
    const { host, job } = this;
    host.kept.remove([...host.kept.objectsOf(job.id).keys()], job.id);
    const again: Waiter[] = [];
    for (const waiter of this.leave(present)) {
      if (++waiter.losses <= MAX_LOSSES) again.push(waiter);
      else waiter.reject(new Error(`job ${job.id} ended on the appliance before the object had been read.`));
    }
    await host.startFor(again, job);
  }

  private async wait(present: Waiter[]): Promise<void> {
    const { settings, lastProgress } = this.host;
    const maxWaitMs = 1000 * settings.cacheFullMaxWaitSeconds;
    const ageMs = Date.now() - this.job.since;
    // A tape is often mounted in a minute, so the configured interval is only the longest.
    const intervalMs = Math.min(Math.max(ageMs / 4, MIN_POLL_MS), 1000 * settings.cacheLoadRetrySeconds);
    let pauseMs = intervalMs;
    for (const waiter of present) {
      const idleMs = Date.now() - Math.max(this.waiters.get(waiter)?.joinedAt ?? 0, lastProgress);
      const leftMs = Math.min(waiter.patienceMs ?? maxWaitMs, maxWaitMs) - idleMs;
      if (leftMs > 0) pauseMs = Math.min(pauseMs, leftMs);
      else {
        if (this.hasBegun(waiter)) this.forget([waiter]);
        this.leave([waiter]);
        waiter.reject(new StillRestoring({ retryMs: intervalMs, isOverdue: Math.max(ageMs, idleMs) >= maxWaitMs }));
      }
    }
    await this.rest(pauseMs);
  }

  private async rest(ms: number): Promise<void> {
    if (this.waiters.size > 0) await pause(ms, () => this.hasNewcomer || [...this.waiters.keys()].some(isCancelled));
  }

  private forget(waiters: Waiter[]): void {
    const keys = waiters.map(({ key }) => key);
    this.host.kept.remove(keys, this.job.id);
  }

  /** Gives those that had not left before. */
  private leave(waiters: Waiter[]): Waiter[] {
    const leaving = waiters.filter((waiter) => this.waiters.delete(waiter));
    for (const { key, reading } of leaving) if (reading) this.readers.delete(key);
    return leaving;
  }
}
