import type { Readable } from 'node:stream';
import type * as s3 from '@aws-sdk/client-s3';
import { InputError } from '../../../base/errors.js';
import { type ByteString, percentDecode, toByteString } from '../bytes.js';
import type { S3Service } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { Network } from './http/network.js';
import { bodyOf } from './http/send.js';
import { connect, headersOf, outputOf, sdk } from './s3-client.js';
import { S3Credentials } from './s3-credentials.js';
import { isCold, requestRestore } from './s3-restore.js';
import { discard, S3Shortcut } from './s3-shortcut.js';
import { listUploads } from './s3-uploads.js';
import type {
  GetOptions,
  Listed,
  Metadata,
  ObjectInfo,
  PutOptions,
  RecallPriority,
  Receipt,
  Sink,
  SmallObject,
  Target,
  Unfinished,
} from './target.js';
import { NameRefused, NameTaken } from './target.js';
import { choosePartSize, isPlainKey, keyText, statusOf, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 10_000, maxPartSize: 5 * 2 ** 30 };
// A server may say nothing for minutes while it joins the parts of a large object.
const JOIN_TIMEOUTS = 40;
const LARGE_JOIN = { size: 2 ** 30, timeoutMs: 30 * 60_000 };
const NAME_FAULTS = /^(KeyTooLong|XMinio(ParentIsObject|ObjectExistsAsDirectory|InvalidObjectName))/;

interface Reply {
  ETag?: string;
  ServerSideEncryption?: string;
}

const tagOf = ({ ETag = '' }: Reply): string => ETag.replaceAll('"', '');

/** Under KMS the ETag is not the MD5, and Amazon has checked Content-MD5 instead. */
function confirms(reply: Reply, part: Part): boolean {
  return (
    tagOf(reply).toLowerCase() === part.md5.toString('hex') ||
    Boolean(reply.ServerSideEncryption?.startsWith('aws:kms'))
  );
}

type NewObject = Pick<
  s3.PutObjectCommandInput,
  'Bucket' | 'Key' | 'Metadata' | 'StorageClass' | 'ServerSideEncryption' | 'SSEKMSKeyId'
>;

export class S3Target implements Target {
  // Of 2 KiB, since some servers count the other headers against it.
  readonly metadataLimit: number = 1536;
  private readonly shortcut: S3Shortcut;
  private readonly transfers: Transfers;
  private readonly network: Network;
  private readonly credentials: S3Credentials;
  private usualClient: s3.S3Client | undefined;
  private readonly patient = new Map<number, { network: Network; client: s3.S3Client }>();
  private takesConditions = true;

  constructor(private readonly settings: S3Service) {
    this.network = new Network(settings);
    this.credentials = new S3Credentials(settings);
    this.shortcut = new S3Shortcut(settings, this.network, this.credentials, () => this.client);
    this.transfers = new Transfers(settings);
  }

  private get client(): s3.S3Client {
    this.usualClient ??= connect(this.settings, this.network, () => this.credentials.current());
    return this.usualClient;
  }

  private clientToJoin(size: number): s3.S3Client {
    const { settings } = this;
    const usual = Math.min(JOIN_TIMEOUTS * settings.timeoutMs, LARGE_JOIN.timeoutMs);
    const timeoutMs = Math.max(settings.timeoutMs, size < LARGE_JOIN.size ? usual : LARGE_JOIN.timeoutMs);
    const known = this.patient.get(timeoutMs);
    if (known) return known.client;
    const network = new Network({ ...settings, timeoutMs });
    const client = connect(settings, network, () => this.credentials.current());
    this.patient.set(timeoutMs, { network, client });
    return client;
  }

  private retry<T>(signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T> {
    return this.credentials.renewing(() => this.transfers.retry(signal, attempt));
  }

  private send<T>(...request: Parameters<typeof this.transfers.send<T>>): Promise<T> {
    return this.credentials.renewing(() => this.transfers.send(...request));
  }

  accepts(key: ByteString): boolean {
    // Servers other than Amazon's often keep objects as files.
    return isPlainKey(key) && (this.settings.endpoint === undefined || key.length < 256 || !/[^/]{256}/.test(key));
  }

  partSize(size: number): number {
    return choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  private locate(key: ByteString): { Bucket: string; Key: string } {
    return { Bucket: this.settings.bucket, Key: keyText(key) };
  }

  async head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const found = await this.lookUp(key, signal);
    if (found === undefined) return undefined;
    return { size: found.ContentLength ?? 0, metadata: found.Metadata ?? {}, tag: tagOf(found), isCold: isCold(found) };
  }

  private lookUp(key: ByteString, abortSignal?: AbortSignal): Promise<s3.HeadObjectOutput | undefined> {
    const ask = async (): Promise<s3.HeadObjectOutput | undefined> => {
      const reply = await this.shortcut.send('HEAD', { key, signal: abortSignal, expected: [200, 404] });
      if (reply === undefined)
        return this.client.send(new (sdk().HeadObjectCommand)(this.locate(key)), { abortSignal });
      return reply.statusCode === 200 ? outputOf(reply) : undefined;
    };
    return unlessStatus(404, this.retry(abortSignal, ask));
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const StorageClass = options.hot ? undefined : (this.settings.storageClass as s3.StorageClass | undefined);
    const { encryption: ServerSideEncryption, kmsKeyId: SSEKMSKeyId } = this.settings;
    const object = { ...this.locate(key), Metadata: metadata, StorageClass, ServerSideEncryption, SSEKMSKeyId };
    const parts = content.parts(this.partSize(content.size));
    const [first] = parts;
    try {
      if (first && parts.length === 1) return await this.putWhole(key, object, content, first, options);
      return await this.putInParts(key, object, content, parts, options);
    } catch (error) {
      if (statusOf(error) === 412 || (error as Error).name === 'ConditionalRequestConflict') throw new NameTaken();
      throw NAME_FAULTS.test((error as Error).name) ? new NameRefused() : error;
    }
  }

  /** Some servers take the request for encryption and ignore it. A later try must not find and adopt what they stored. */
  private async requireEncryption(key: ByteString, reply: Reply | undefined, options: PutOptions): Promise<void> {
    const { encryption } = this.settings;
    if (encryption === undefined || reply?.ServerSideEncryption === encryption) return;
    const stored = await this.lookUp(key, options.signal);
    if (stored === undefined || stored.ServerSideEncryption === encryption) return;
    if (!options.replace) await this.remove(key, options.signal);
    throw new InputError(
      `it did not encrypt the object with ${encryption}. Set up encryption on the server, or remove KMSKeyId and ServerSideEncryption.`,
    );
  }

  /** Sends `If-None-Match` unless the server has said that it does not know it. */
  private async conditionally<T>(options: PutOptions, send: (IfNoneMatch?: string) => Promise<T>): Promise<T> {
    if (options.replace || !this.takesConditions) return send();
    const reply = await unlessStatus(501, send('*'));
    if (reply !== undefined) return reply;
    this.takesConditions = false;
    return send();
  }

  private async putWhole(
    key: ByteString,
    object: NewObject,
    content: Content,
    part: Part,
    options: PutOptions,
  ): Promise<Receipt> {
    const reply = await this.conditionally(options, (IfNoneMatch) =>
      this.send(content, part, options.signal, async (Body, abortSignal): Promise<Reply> => {
        options.beforeCommit?.();
        const input = {
          ...object,
          Body,
          ContentLength: content.size,
          ContentMD5: part.md5.toString('base64'),
          IfNoneMatch,
        };
        const request = {
          key,
          headers: headersOf(input),
          body: content.bytes,
          signal: abortSignal,
          expected: [200],
        };
        const direct = content.bytes && (await this.shortcut.send('PUT', request));
        return direct ? outputOf(direct) : this.client.send(new (sdk().PutObjectCommand)(input), { abortSignal });
      }),
    );
    await this.requireEncryption(key, reply, options);
    return { tag: tagOf(reply), isConfirmed: confirms(reply, part) };
  }

  private async putInParts(
    key: ByteString,
    object: NewObject,
    content: Content,
    parts: Part[],
    options: PutOptions,
  ): Promise<Receipt> {
    const { signal } = options;
    const { UploadId } = await this.retry(signal, () =>
      this.client.send(new (sdk().CreateMultipartUploadCommand)(object), { abortSignal: signal }),
    );
    const upload = { ...this.locate(key), UploadId };
    try {
      const sent = await this.transfers.eachPart(parts, (part) =>
        this.send(content, part, signal, async (Body, abortSignal) => {
          const range = {
            PartNumber: part.number,
            ContentLength: part.end - part.start,
            ContentMD5: part.md5.toString('base64'),
          };
          const reply = await this.client.send(new (sdk().UploadPartCommand)({ ...upload, ...range, Body }), {
            abortSignal,
          });
          return { part, reply };
        }),
      );
      const Parts = sent.map(({ part, reply }) => ({ PartNumber: part.number, ETag: reply.ETag }));
      await this.complete({ ...upload, MultipartUpload: { Parts } }, content.size, options);
      const stored = (await this.lookUp(key, signal)) ?? {};
      await this.requireEncryption(key, stored, options);
      const isOurs = stored.ContentLength === content.size && stored.Metadata?.ilmuuid === object.Metadata?.ilmuuid;
      // Not every server repeats the kind of encryption with each part.
      const { ServerSideEncryption } = stored;
      const isIntact = sent.every(({ part, reply }) => confirms({ ETag: reply.ETag, ServerSideEncryption }, part));
      return { tag: tagOf(stored), isConfirmed: isOurs && isIntact };
    } catch (error) {
      // This drops only the parts. If it fails too, gc clears them.
      await this.client.send(new (sdk().AbortMultipartUploadCommand)(upload)).catch(() => {});
      throw error;
    }
  }

  private async complete(
    input: s3.CompleteMultipartUploadCommandInput,
    size: number,
    options: PutOptions,
  ): Promise<void> {
    const client = this.clientToJoin(size);
    await this.conditionally(options, (IfNoneMatch) =>
      this.retry(options.signal, () => {
        options.beforeCommit?.();
        return client.send(new (sdk().CompleteMultipartUploadCommand)({ ...input, IfNoneMatch }), {
          abortSignal: options.signal,
        });
      }),
    );
  }

  get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    const open = async (start: number, end: number): Promise<Readable> => {
      const Range = `bytes=${start}-${end - 1}`;
      const request = {
        key,
        headers: { range: Range },
        signal: options.signal,
        expected: [206, ...(start === 0 ? [200] : [])],
      };
      const direct = await this.shortcut.send('GET', request);
      if (direct) return direct;
      const command = new (sdk().GetObjectCommand)({ ...this.locate(key), Range });
      return (await this.client.send(command, { abortSignal: options.signal })).Body as Readable;
    };
    return this.transfers.download(size, sink, options, (start, end) =>
      this.credentials.renewing(() => open(start, end)),
    );
  }

  getSmall(key: ByteString, size: number, signal?: AbortSignal): Promise<SmallObject | undefined> {
    const ask = async (): Promise<SmallObject | undefined> => {
      // A cold object gives 403.
      const reply = await this.shortcut.send('GET', { key, signal, expected: [200, 403, 404] });
      if (reply === undefined) return undefined;
      const { etag: ETag, 'content-length': length } = reply.headers;
      if (reply.statusCode !== 200 || length !== String(size)) return discard(reply);
      return { bytes: await bodyOf(reply), tag: tagOf({ ETag }) };
    };
    return this.transfers.smallDownloads.use(() => this.retry(signal, ask));
  }

  restore(key: ByteString, signal?: AbortSignal, priority: RecallPriority = 'normal'): Promise<void> {
    const granted = priority === 'urgent' && !this.settings.expeditesRestores ? 'normal' : priority;
    return this.retry(signal, () => requestRestore(this.client, this.locate(key), granted, signal));
  }

  async remove(key: ByteString, abortSignal?: AbortSignal): Promise<void> {
    await this.retry(abortSignal, async () => {
      const reply = await this.shortcut.send('DELETE', { key, signal: abortSignal, expected: [200, 204] });
      if (!reply) await this.client.send(new (sdk().DeleteObjectCommand)(this.locate(key)), { abortSignal });
    });
  }

  async *list(prefix: ByteString, abortSignal?: AbortSignal): AsyncGenerator<Listed> {
    const query = {
      Bucket: this.settings.bucket,
      Prefix: keyText(prefix),
      MaxKeys: this.settings.pageSize,
      EncodingType: 'url',
    } as const;
    let ContinuationToken: string | undefined;
    do {
      const command = new (sdk().ListObjectsV2Command)({ ...query, ContinuationToken });
      const page = await this.retry(abortSignal, () => this.client.send(command, { abortSignal }));
      for (const { Key = '', Size = 0 } of page.Contents ?? []) {
        yield {
          key: page.EncodingType === 'url' ? percentDecode(Key.replaceAll('+', ' ')) : toByteString(Key),
          size: Size,
        };
      }
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  uploads(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Unfinished> {
    return listUploads(
      { client: this.client, retry: this.retry.bind(this), bucket: this.settings.bucket, signal },
      prefix,
    );
  }

  async abortUpload(key: ByteString, UploadId: string, abortSignal?: AbortSignal): Promise<void> {
    const command = new (sdk().AbortMultipartUploadCommand)({ ...this.locate(key), UploadId });
    await this.retry(abortSignal, () => unlessStatus(404, this.client.send(command, { abortSignal })));
  }

  close(): void {
    this.network.close();
    this.credentials.close();
    for (const { network } of this.patient.values()) network.close();
  }
}
