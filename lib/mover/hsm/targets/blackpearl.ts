import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { type ByteString, toByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import type { Content } from '../content/content.js';
import { Ds3Client } from './ds3-client.js';
import { type Blob, BulkJobs } from './ds3-job.js';
import type { GetOptions, Listed, Metadata, ObjectInfo, PutOptions, Receipt, Sink, Target } from './target.js';
import { choosePartSize, isPlainKey, keyText, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 500_000, maxPartSize: 100e9 };
const META = 'x-amz-meta-';

export class BlackPearlTarget implements Target {
  readonly metadataLimit: number = 4096;
  private readonly client: Ds3Client;
  private readonly transfers: Transfers;
  private readonly puts: BulkJobs;
  private readonly gets: BulkJobs;

  constructor(private readonly settings: BlackPearlService) {
    this.client = new Ds3Client(settings);
    this.transfers = new Transfers(settings);
    this.puts = new BulkJobs('put', settings, this.client, this.transfers);
    this.gets = new BulkJobs('get', settings, this.client, this.transfers);
  }

  accepts(key: ByteString): boolean {
    return isPlainKey(key);
  }

  /** The appliance cuts the parts, so their checksums cannot be made beforehand. */
  partSize(size: number): undefined {
    choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  private async headers(key: ByteString, signal?: AbortSignal): Promise<IncomingHttpHeaders | undefined> {
    const request = { method: 'HEAD', path: this.client.objectPath(key), signal } as const;
    return (
      await unlessStatus(
        404,
        this.transfers.retry(signal, () => this.client.open(request)),
      )
    )?.resume().headers;
  }

  async head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const headers = await this.headers(key, signal);
    if (headers === undefined) return undefined;
    const entries = Object.entries(headers).filter(([name]) => name.startsWith(META));
    const metadata = Object.fromEntries(entries.map(([name, value]) => [name.slice(META.length), String(value)]));
    return { size: Number(headers['content-length']), metadata, tag: headers.etag?.replaceAll('"', '') ?? '' };
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const { signal } = options;
    const sent = new Map<number, Blob & { md5: string }>();
    const move = async (job: string, blob: Blob): Promise<void> => {
      const hash = createHash('md5');
      for await (const chunk of content.read(blob.start, blob.end)) hash.update(chunk);
      const md5 = hash.digest('base64');
      const headers = {
        ...Object.fromEntries(Object.entries(metadata).map(([name, value]) => [META + name, value])),
        'content-md5': md5,
        'content-length': String(blob.end - blob.start),
      };
      const query = { job, offset: String(blob.start) };
      await this.transfers.send(content, blob, signal, (body, abort) => {
        options.beforeCommit?.();
        return this.client.call({
          method: 'PUT',
          path: this.client.objectPath(key),
          query,
          headers,
          body,
          signal: abort,
        });
      });
      sent.set(blob.start, { ...blob, md5 });
    };
    await this.puts.add({ key, size: content.size, signal, move });
    const headers = (await this.headers(key, signal)) ?? {};
    const confirmed = [...sent.values()].filter(
      ({ start, md5 }) => headers[`ds3-blob-checksum-offset-${start}`] === md5,
    );
    const confirmedBytes = confirmed.reduce((sum, { start, end }) => sum + end - start, 0);
    const isConfirmed = confirmedBytes === content.size && Number(headers['content-length']) === content.size;
    return { tag: headers.etag?.replaceAll('"', '') ?? '', isConfirmed };
  }

  async get(key: ByteString, size: number, sink: Sink, { signal, inOrder }: GetOptions = {}): Promise<void> {
    if (size === 0) return;
    // Kept across jobs: a job that is started again must not deliver a byte twice.
    const ranges = new Map<number, { at: number; end: number }>();
    const move = (job: string, { start, end }: Blob): Promise<void> => {
      const range = ranges.get(start) ?? { at: start, end };
      ranges.set(start, range);
      const request = {
        method: 'GET',
        path: this.client.objectPath(key),
        query: { job, offset: String(start) },
        signal,
      } as const;
      const attempt = async (): Promise<void> =>
        this.transfers.drain(await this.client.open(request), start, range, sink, signal);
      return this.transfers.downloads.use(() => this.transfers.retry(signal, attempt));
    };
    await this.gets.add({ key, size, inOrder, signal, move });
  }

  async remove(key: ByteString, signal?: AbortSignal): Promise<void> {
    const request = { method: 'DELETE', path: this.client.objectPath(key), signal } as const;
    await unlessStatus(
      404,
      this.transfers.retry(signal, () => this.client.call(request)),
    );
  }

  async *list(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Listed> {
    let marker: string | undefined;
    do {
      const query = { prefix: keyText(prefix), max_keys: String(this.settings.pageSize), ...(marker && { marker }) };
      const request = { method: 'GET', path: `/${toByteString(this.settings.bucket)}`, query, signal } as const;
      const page = (await this.transfers.retry(signal, () => this.client.call(request))).ListBucketResult;
      for (const { Key, Size } of page?.Contents ?? []) yield { key: toByteString(Key), size: Number(Size) };
      marker = page?.IsTruncated === 'true' ? page.NextMarker || page.Contents?.at(-1)?.Key : undefined;
    } while (marker);
  }

  close(): void {
    this.client.close();
  }
}
