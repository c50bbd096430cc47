// Stores the objects that arrive together in one bulk job.
import { mapParallel } from '../../../base/parallel.js';
import type { BlackPearlService } from '../config/types.js';
import {
  type Blob,
  Gathering,
  inGroups,
  isCancelled,
  type JobRequests,
  type Member,
  onBehalfOf,
  pause,
} from './ds3-job.js';
import { NameTaken, TargetTrouble } from './target.js';
import { statusOf, unlessStatus } from './transfer.js';

export interface Put extends Member {
  size: number;
  /** Nobody frees content on the strength of it, so it need not have reached tape. */
  isNote?: boolean;
  move(job: string, blob: Blob): Promise<void>;
}

interface Pending extends Put {
  /** The starts of the blobs still to move. */
  left: Set<number>;
  failure?: unknown;
  hasMoved?: boolean;
  resolve(): void;
  reject(error: unknown): void;
}

/** After so many jobs in a row have met trouble before their first blob, the other members share that trouble. */
const MAX_BARREN_JOBS = 3;

export class PutJobs {
  private readonly gathering = new Gathering<Pending>((members) => {
    for (const group of inGroups(members)) void this.run(group);
  });

  constructor(
    private readonly settings: BlackPearlService,
    private readonly jobs: JobRequests,
  ) {}

  /** Throws NameTaken if the bucket keeps no versions, and the name is an object's or is in an unfinished job. */
  add(put: Put): Promise<void> {
    return new Promise((resolve, reject) => this.gathering.add({ ...put, left: new Set(), resolve, reject }));
  }

  private async run(members: Pending[], barrenJobs: number = 0): Promise<void> {
    let job: string | undefined;
    try {
      job = await this.start(members);
      await this.moveAll(job, members);
      if (this.settings.waitForJob && !members.every(({ isNote }) => isNote)) await this.awaitTape(job, members);
      for (const member of members) member.resolve();
    } catch (error) {
      // Cancelling a put job drops what it stored, so no member has been told of success yet.
      if (job !== undefined) await this.jobs.cancel(job);
      await this.recover(members, error, job === undefined, barrenJobs);
    }
  }

  /** One object's fault must not fail the others: they go again without it. */
  private async recover(members: Pending[], error: unknown, atStart: boolean, barrenBefore: number): Promise<void> {
    const isClash = atStart && statusOf(error) === 409;
    if (isClash && members.length > 1) {
      const half = members.length >> 1;
      await Promise.all([this.run(members.slice(0, half)), this.run(members.slice(half))]);
      return;
    }
    for (const member of members.filter(isCancelled)) member.failure = member.signal?.reason;
    const failures = members.flatMap(({ failure }) => (failure === undefined ? [] : [failure]));
    const trouble = failures.find((failure) => failure instanceof TargetTrouble);
    const barrenJobs = trouble && !members.some(({ hasMoved }) => hasMoved) ? barrenBefore + 1 : 0;
    const again: Pending[] = [];
    for (const member of members) {
      if (member.failure !== undefined) member.reject(member.failure);
      else if (failures.length === 0) member.reject(isClash ? new NameTaken() : error);
      else if (barrenJobs >= MAX_BARREN_JOBS) member.reject(trouble);
      else again.push(Object.assign(member, { hasMoved: false }));
    }
    if (again.length > 0) await this.run(again, barrenJobs);
  }

  private async start(members: Pending[]): Promise<string> {
    const { uploadCap } = this.settings;
    const query = { operation: 'start_bulk_put', ...(uploadCap && { max_upload_size: String(uploadCap) }) };
    const { id, blobs } = await onBehalfOf(members, (signal) => this.jobs.start(members, query, signal));
    for (const member of members)
      member.left = new Set(blobs.filter(({ key }) => key === member.key).map(({ start }) => start));
    return id;
  }

  private async moveAll(job: string, members: Pending[]): Promise<void> {
    const { cacheFullRetrySeconds, cacheFullMaxWaitSeconds } = this.settings;
    let lastProgress = Date.now();
    while (members.some(({ left }) => left.size > 0)) {
      const ready = await onBehalfOf(members, (signal) => this.jobs.ready(job, signal));
      if (await this.moveReady(job, members, ready)) {
        lastProgress = Date.now();
        continue;
      }
      const secondsLeft = cacheFullMaxWaitSeconds - (Date.now() - lastProgress) / 1000;
      if (secondsLeft <= 0) {
        const message = `its cache was full for ${cacheFullMaxWaitSeconds} s (CacheFullMaxWaitSeconds). Try again later.`;
        throw new TargetTrouble('full', message);
      }
      await wait(Math.min(secondsLeft, cacheFullRetrySeconds), members);
    }
  }

  /** Gives whether anything moved. */
  private async moveReady(job: string, members: Pending[], ready: Blob[]): Promise<boolean> {
    const byKey = new Map(members.map((member) => [member.key, member]));
    const due = ready.filter(({ key, start }) => byKey.get(key)?.left.has(start));
    await mapParallel(due, this.settings.uploadThreads, async (blob) => {
      const member = byKey.get(blob.key) as Pending;
      try {
        await member.move(job, blob);
        member.left.delete(blob.start);
        member.hasMoved = true;
      } catch (error) {
        member.failure ??= error;
        throw error;
      }
    });
    return due.length > 0;
  }

  private async awaitTape(job: string, members: Pending[]): Promise<void> {
    for (;;) {
      // An appliance may forget a job once it has ended.
      const asking = onBehalfOf(members, async (signal) => ({ status: await this.jobs.status(job, signal) }));
      const { status } = (await unlessStatus(404, asking)) ?? { status: 'COMPLETED' };
      if (status === 'COMPLETED') return;
      if (status === 'CANCELED') throw new Error(`job ${job} was cancelled on the appliance before it reached tape.`);
      await wait(this.settings.jobPollSeconds, members);
    }
  }
}

async function wait(seconds: number, members: Pending[]): Promise<void> {
  await pause(seconds * 1000, () => members.some(isCancelled));
  if (members.some(isCancelled)) throw new Error('cancelled');
}
