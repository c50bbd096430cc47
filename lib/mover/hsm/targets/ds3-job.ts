import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../../base/errors.js';
import { mapParallel } from '../../../base/parallel.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import type { Ds3Client, Ds3Document, Ds3Request } from './ds3-client.js';
import { NameTaken, StillRestoring } from './target.js';
import { keyText, statusOf, type Transfers, unlessStatus } from './transfer.js';

/** A piece of an object, cut as the appliance chooses. */
export interface Blob {
  start: number;
  end: number;
}

export interface JobItem {
  key: ByteString;
  size: number;
  inOrder?: boolean;
  signal?: AbortSignal;
  move(job: string, blob: Blob): Promise<void>;
}

interface Member extends JobItem {
  /** The starts of the blobs still to move, ascending. */
  left: number[];
  failure?: unknown;
  resolve(): void;
  reject(error: unknown): void;
}

const GATHER_MS = 25;
const MIN_PAUSE_MS = 50;

const escapeXml = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

function blobsOf({ MasterObjectList }: Ds3Document): (Blob & { key: ByteString })[] {
  return (MasterObjectList?.Objects ?? [])
    .flatMap((chunk) => chunk.Object ?? [])
    .map(({ Name, Offset, Length }) => ({
      key: toByteString(Name),
      start: Number(Offset),
      end: Number(Offset) + Number(Length),
    }))
    .sort((a, b) => a.start - b.start);
}

/** Gathers the objects that arrive together into one bulk job, so that the appliance can plan its tapes. */
export class BulkJobs {
  private gathering: Member[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly direction: 'put' | 'get',
    private readonly settings: BlackPearlService,
    private readonly client: Ds3Client,
    private readonly transfers: Transfers,
  ) {}

  add(item: JobItem): Promise<void> {
    if (this.gathering.some(({ key }) => key === item.key)) this.launch();
    return new Promise((resolve, reject) => {
      this.gathering.push({ ...item, left: [], resolve, reject });
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.launch(), GATHER_MS);
    });
  }

  private launch(): void {
    void this.run(this.gathering.splice(0));
  }

  private call(request: Ds3Request): Promise<Ds3Document> {
    return this.transfers.retry(undefined, () => this.client.call(request));
  }

  private async run(members: Member[]): Promise<void> {
    let job: string | undefined;
    try {
      job = await this.start(members);
      await this.moveAll(job, members);
      if (this.direction === 'put' && this.settings.waitForJob) await this.awaitTape(job, members);
      for (const member of members) member.resolve();
    } catch (error) {
      const isBlamed = members.some(({ failure }) => failure !== undefined);
      // Cancelling a put job drops what it stored, so no member has been told of success yet.
      const cancel: Ds3Request = { method: 'DELETE', path: `/_rest_/job/${job}`, query: { force: '' } };
      if (job !== undefined) await this.client.call(cancel).catch(() => {});
      await this.recover(members, error, isBlamed, job === undefined);
    }
  }

  /** One object's fault must not fail the others: they go again without it. */
  private async recover(members: Member[], error: unknown, isBlamed: boolean, atStart: boolean): Promise<void> {
    const status = statusOf(error);
    if (atStart && members.length > 1 && (status === 404 || status === 409)) {
      const half = members.length >> 1;
      await Promise.all([this.run(members.slice(0, half)), this.run(members.slice(half))]);
      return;
    }
    const again: Member[] = [];
    for (const member of members) {
      if (member.failure !== undefined) member.reject(member.failure);
      else if (!atStart && this.direction === 'get' && member.left.length === 0) member.resolve();
      else if (isBlamed) again.push(member);
      else member.reject(atStart && status === 409 ? new NameTaken() : error);
    }
    if (again.length > 0) await this.run(again);
  }

  private async start(members: Member[]): Promise<string> {
    const isPut = this.direction === 'put';
    const objects = members.map(
      ({ key, size }) => `<Object Name="${escapeXml(keyText(key))}"${isPut ? ` Size="${size}"` : ''}/>`,
    );
    const query: Record<string, string> = { operation: `start_bulk_${this.direction}` };
    if (isPut && this.settings.uploadCap) query.max_upload_size = String(this.settings.uploadCap);
    if (!isPut)
      query.chunk_client_processing_order_guarantee = members.some(({ inOrder }) => inOrder) ? 'IN_ORDER' : 'NONE';
    const path = `/_rest_/bucket/${toByteString(this.settings.bucket)}`;
    const plan = await this.call({
      method: 'PUT',
      path,
      query,
      body: Buffer.from(`<Objects>${objects.join('')}</Objects>`),
    });
    const job = plan.MasterObjectList?.JobId;
    if (job === undefined)
      throw new InputError('the reply holds no DS3 job. Check that Endpoint is the data port of a BlackPearl.');
    const blobs = blobsOf(plan);
    for (const member of members) member.left = blobs.filter(({ key }) => key === member.key).map(({ start }) => start);
    return job;
  }

  private async moveAll(job: string, members: Member[]): Promise<void> {
    const { cacheFullRetrySeconds, cacheLoadRetrySeconds, cacheFullMaxWaitSeconds } = this.settings;
    let lastProgress = Date.now();
    while (members.some(({ left }) => left.length > 0)) {
      const ready = blobsOf(await this.call({ method: 'GET', path: '/_rest_/job_chunk', query: { job } }));
      if (await this.moveReady(job, members, ready)) {
        lastProgress = Date.now();
        continue;
      }
      const secondsLeft = cacheFullMaxWaitSeconds - (Date.now() - lastProgress) / 1000;
      if (secondsLeft <= 0 && this.direction === 'get') throw new StillRestoring();
      if (secondsLeft <= 0)
        throw new Error(
          `its cache was full for ${cacheFullMaxWaitSeconds} s (CacheFullMaxWaitSeconds). Try again later.`,
        );
      await pause(
        Math.min(secondsLeft, this.direction === 'put' ? cacheFullRetrySeconds : cacheLoadRetrySeconds),
        members,
      );
    }
  }

  /** Gives whether anything moved. */
  private async moveReady(job: string, members: Member[], ready: ReturnType<typeof blobsOf>): Promise<boolean> {
    const byKey = new Map(members.map((member) => [member.key, member]));
    const due = ready.flatMap((blob) => {
      const member = byKey.get(blob.key);
      const isDue = member?.inOrder ? member.left[0] === blob.start : member?.left.includes(blob.start);
      return member && isDue ? [{ member, blob }] : [];
    });
    await mapParallel(
      due,
      Math.max(this.settings.uploadThreads, this.settings.downloadThreads),
      async ({ member, blob }) => {
        try {
          await member.move(job, blob);
          member.left = member.left.filter((start) => start !== blob.start);
        } catch (error) {
          member.failure ??= error;
          throw error;
        }
      },
    );
    return due.length > 0;
  }

  private async awaitTape(job: string, members: Member[]): Promise<void> {
    for (;;) {
      // An appliance may forget a job once it has ended.
      const reply = await unlessStatus(404, this.call({ method: 'GET', path: `/_rest_/job/${job}` }));
      const status = reply === undefined ? 'COMPLETED' : reply.MasterObjectList?.Status;
      if (status === 'COMPLETED') return;
      if (status === 'CANCELED') throw new Error(`job ${job} was cancelled on the appliance before it reached tape.`);
      await pause(this.settings.jobPollSeconds, members);
    }
  }
}

/** Waits, unless a member is cancelled. */
async function pause(seconds: number, members: Member[]): Promise<void> {
  const end = Date.now() + seconds * 1000;
  do {
    await sleep(MIN_PAUSE_MS);
    const cancelled = members.filter(({ signal }) => signal?.aborted);
    for (const member of cancelled) member.failure = member.signal?.reason;
    if (cancelled.length > 0) throw new Error('cancelled');
  } while (Date.now() < end);
}
