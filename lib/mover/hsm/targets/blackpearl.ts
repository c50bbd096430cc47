import type { IncomingHttpHeaders } from 'node:http';
import { type ByteString, toByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import type { Content } from '../content/content.js';
import { BlobSender } from './ds3-blobs.js';
import { Ds3Client } from './ds3-client.js';
import { GetJobs } from './ds3-gets.js';
import { type Blob, JobRequests } from './ds3-job.js';
import { KeptJobs } from './ds3-kept-jobs.js';
import { PutJobs } from './ds3-puts.js';
import type {
  GetOptions,
  Listed,
  Metadata,
  ObjectInfo,
  PutOptions,
  Receipt,
  Sink,
  Surroundings,
  TapeOptions,
  Target,
} from './target.js';
import { NameRefused, NameTaken, TargetTrouble } from './target.js';
import { choosePartSize, isPlainKey, keyText, statusOf, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 500_000, maxPartSize: 100e9 };
const META = 'x-amz-meta-';
/** While an object is replaced, its new content also lies under its name and this. It stands in if the object is gone. */
const SPARE = '.ilm-replacement';

const tagOf = ({ etag = '' }: IncomingHttpHeaders): string => etag.replaceAll('"', '');
const spareOf = (key: ByteString): ByteString | undefined => (isPlainKey(key + SPARE) ? key + SPARE : undefined);

export class BlackPearlTarget implements Target {
  readonly metadataLimit: number = 4096;
  private readonly client: Ds3Client;
  private readonly transfers: Transfers;
  private readonly sender: BlobSender;
  private readonly puts: PutJobs;
  private readonly gets: GetJobs;

  constructor(
    private readonly settings: BlackPearlService,
    surroundings: Surroundings,
  ) {
    this.transfers = new Transfers(settings);
    this.client = new Ds3Client(settings, this.transfers);
    this.sender = new BlobSender(this.client, this.transfers);
    const jobs = new JobRequests(this.client);
    const kept = new KeptJobs(`${settings.endpoint} ${settings.bucket}`, surroundings);
    this.puts = new PutJobs(settings, jobs);
    this.gets = new GetJobs(settings, jobs, kept, (key, signal) => this.exists(key, signal));
  }

  accepts(key: ByteString): boolean {
    return isPlainKey(key) && !key.endsWith(SPARE);
  }

  /** The appliance cuts the parts, so their checksums cannot be made beforehand. */
  partSize(size: number): undefined {
    choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  private async headers(key: ByteString, signal?: AbortSignal): Promise<IncomingHttpHeaders | undefined> {
    const request = { method: 'HEAD', path: this.client.objectPath(key), signal } as const;
    const asking = this.transfers.retry(signal, () => this.client.open(request));
    return (await unlessStatus(404, asking))?.resume().headers;
  }

  private async exists(key: ByteString, signal?: AbortSignal): Promise<boolean> {
    return (await this.headers(key, signal)) !== undefined;
  }

  async head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const spare = spareOf(key);
    const headers = (await this.headers(key, signal)) ?? (spare && (await this.headers(spare, signal)));
    if (!headers) return undefined;
    const entries = Object.entries(headers).filter(([name]) => name.startsWith(META));
    const metadata = Object.fromEntries(entries.map(([name, value]) => [name.slice(META.length), String(value)]));
    return { size: Number(headers['content-length']), metadata, tag: tagOf(headers) };
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const store = (name: ByteString): Promise<Receipt> => this.store(name, content, metadata, options);
    return options.replace ? this.replace(key, store, options.signal) : store(key);
  }

  /**
   * By default a bucket keeps no versions, and an object must be deleted before its name can be put again. At every
   * instant the name or its spare holds a whole object, so the spare is written first and deleted last.
   */
  private async replace(
    key: ByteString,
    store: (name: ByteString) => Promise<Receipt>,
    signal?: AbortSignal,
  ): Promise<Receipt> {
    const spare = spareOf(key);
    const storeUnlessTaken = (name: ByteString): Promise<Receipt | undefined> =>
      store(name).catch((error: unknown) => {
        if (!(error instanceof NameTaken)) throw error;
        return undefined;
      });
    const direct = await storeUnlessTaken(key);
    if (direct) {
      if (spare) await this.delete(spare, signal);
      return direct;
    }
    if (spare === undefined) throw new NameRefused();
    if (await this.exists(key, signal)) await this.delete(spare, signal);
    const standIn = await storeUnlessTaken(spare);
    if (standIn === undefined)
      throw new TargetTrouble(
        'throttling',
        'an unfinished job holds the name. It lapses after a day, or can be cancelled.',
      );
    await this.delete(key, signal);
    const final = await storeUnlessTaken(key);
    if (final) await this.delete(spare, signal);
    return final ?? standIn;
  }

  private async store(key: ByteString, content: Content, metadata: Metadata, options: PutOptions): Promise<Receipt> {
    const { signal, hot } = options;
    const headers = Object.fromEntries(Object.entries(metadata).map(([name, value]) => [META + name, value]));
    const sent = new Map<number, Blob & { checksum: string }>();
    const move = async (job: string, blob: Blob): Promise<void> => {
      sent.set(blob.start, { ...blob, checksum: await this.sender.send({ job, blob, content, headers, options }) });
    };
    await this.puts.add({ key, size: content.size, isNote: hot, signal, move });
    const stored = (await this.headers(key, signal)) ?? {};
    const confirmed = [...sent.values()].filter(
      ({ start, checksum }) => stored[`ds3-blob-checksum-offset-${start}`] === checksum,
    );
    const confirmedBytes = confirmed.reduce((sum, { start, end }) => sum + end - start, 0);
    const isConfirmed = confirmedBytes === content.size && Number(stored['content-length']) === content.size;
    return { tag: tagOf(stored), isConfirmed };
  }

  awaitTape(key: ByteString, options: TapeOptions): Promise<void> {
    return this.gets.awaitTape(key, options);
  }

  releaseTape(key: ByteString, isWanted: boolean): Promise<void> {
    return this.gets.releaseTape(key, isWanted);
  }

  async get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    if (size === 0) return;
    try {
      await this.read(key, size, sink, options);
    } catch (error) {
      const spare = statusOf(error) === 404 && spareOf(key);
      if (!spare || !(await this.exists(spare, options.signal))) throw error;
      await this.read(spare, size, sink, options);
    }
  }

  private read(key: ByteString, size: number, sink: Sink, { signal, inOrder }: GetOptions): Promise<void> {
    // Kept across jobs: a job that is started again must not deliver a byte twice.
    const ranges = new Map<number, { at: number; end: number }>();
    const move = (job: string, { start, end }: Blob): Promise<void> => {
      const range = ranges.get(start) ?? { at: start, end };
      ranges.set(start, range);
      const query = { job, offset: String(start) };
      const request = { method: 'GET', path: this.client.objectPath(key), query, signal } as const;
      const attempt = async (): Promise<void> =>
        this.transfers.drain(await this.client.open(request), start, range, sink, signal);
      return this.transfers.downloads.use(() => this.transfers.retry(signal, attempt));
    };
    return this.gets.read(key, { size, inOrder, move }, signal);
  }

  async remove(key: ByteString, signal?: AbortSignal): Promise<void> {
    const spare = spareOf(key);
    if (spare) await this.delete(spare, signal);
    await this.delete(key, signal);
  }

  private async delete(key: ByteString, signal?: AbortSignal): Promise<void> {
    await unlessStatus(404, this.client.ask({ method: 'DELETE', path: this.client.objectPath(key), signal }));
  }

  async *list(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Listed> {
    let marker: string | undefined;
    do {
      const query = { prefix: keyText(prefix), max_keys: String(this.settings.pageSize), ...(marker && { marker }) };
      const request = { method: 'GET', path: `/${toByteString(this.settings.bucket)}`, query, signal } as const;
      const page = (await this.client.ask(request)).ListBucketResult;
      for (const { Key, Size } of page?.Contents ?? []) {
        const name = toByteString(Key);
        const key = name.endsWith(SPARE) ? name.slice(0, -SPARE.length) : name;
        if (key === name || (key.startsWith(prefix) && !(await this.exists(key, signal))))
          yield { key, size: Number(Size) };
      }
      marker = page?.IsTruncated === 'true' ? page.NextMarker || page.Contents?.at(-1)?.Key : undefined;
    } while (marker);
  }

  async close(): Promise<void> {
    await this.gets.close();
    this.client.close();
  }
}
