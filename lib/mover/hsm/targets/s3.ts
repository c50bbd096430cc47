import type { Readable } from 'node:stream';
import type * as s3 from '@aws-sdk/client-s3';
import { type ByteString, percentDecode, toByteString } from '../bytes.js';
import type { S3Service } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { SMALL_BYTES } from '../content/read.js';
import { connect, headersOf, outputOf, sdk } from './s3-client.js';
import { S3Shortcut } from './s3-shortcut.js';
import { listUploads } from './s3-uploads.js';
import type {
  GetOptions,
  Listed,
  Metadata,
  ObjectInfo,
  PutOptions,
  Receipt,
  Sink,
  Target,
  Unfinished,
} from './target.js';
import { NameRefused, NameTaken } from './target.js';
import { choosePartSize, isPlainKey, keyText, statusOf, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 10_000, maxPartSize: 5 * 2 ** 30 };
// A server may say nothing for minutes while it joins the parts of a large object.
const COMPLETE_TIMEOUT_MS = 30 * 60_000;
const RESTORE_DAYS = 7;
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

type NewObject = Pick<s3.PutObjectCommandInput, 'Bucket' | 'Key' | 'Metadata' | 'StorageClass'>;

export class S3Target implements Target {
  // Of 2 KiB, since some servers count the other headers against it.
  readonly metadataLimit: number = 1536;
  private readonly shortcut: S3Shortcut;
  private readonly transfers: Transfers;
  private usualClient: s3.S3Client | undefined;
  private patientClient: s3.S3Client | undefined;
  private takesConditions = true;

  constructor(private readonly settings: S3Service) {
    this.shortcut = new S3Shortcut(settings, () => this.client);
    this.transfers = new Transfers(settings);
  }

  private get client(): s3.S3Client {
    this.usualClient ??= connect(this.settings, this.settings.timeoutMs);
    return this.usualClient;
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

  async head(key: ByteString, abortSignal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const ask = async (): Promise<s3.HeadObjectOutput | undefined> => {
      const reply = await this.shortcut.send('HEAD', { key, signal: abortSignal, expected: [200, 404] });
      if (reply === undefined)
        return this.client.send(new (sdk().HeadObjectCommand)(this.locate(key)), { abortSignal });
      return reply.statusCode === 200 ? outputOf(reply) : undefined;
    };
    const found = await unlessStatus(404, this.transfers.retry(abortSignal, ask));
    if (found === undefined) return undefined;
    const isArchived =
      ['GLACIER', 'DEEP_ARCHIVE'].includes(found.StorageClass ?? '') || found.ArchiveStatus !== undefined;
    const isCold = isArchived && !found.Restore?.includes('ongoing-request="false"');
    return { size: found.ContentLength ?? 0, metadata: found.Metadata ?? {}, tag: tagOf(found), isCold };
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const StorageClass = options.hot ? undefined : (this.settings.storageClass as s3.StorageClass | undefined);
    const object = { ...this.locate(key), Metadata: metadata, StorageClass };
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
      this.transfers.send(content, part, options.signal, async (Body, abortSignal): Promise<Reply> => {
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
    const { UploadId } = await this.transfers.retry(signal, () =>
      this.client.send(new (sdk().CreateMultipartUploadCommand)(object), { abortSignal: signal }),
    );
    const upload = { ...this.locate(key), UploadId };
    try {
      const sent = await this.transfers.eachPart(parts, (part) =>
        this.transfers.send(content, part, signal, async (Body, abortSignal) => {
          const range = {
            PartNumber: part.number,
            ContentLength: part.end - part.start,
            ContentMD5: part.md5.toString('base64'),
          };
          const reply = await this.client.send(new (sdk().UploadPartCommand)({ ...upload, ...range, Body }), {
            abortSignal,
          });
          return { PartNumber: part.number, ETag: reply.ETag, isConfirmed: confirms(reply, part) };
        }),
      );
      await this.complete(
        { ...upload, MultipartUpload: { Parts: sent.map(({ PartNumber, ETag }) => ({ PartNumber, ETag })) } },
        options,
      );
      const stored = await this.head(key, signal);
      const isOurs = stored?.size === content.size && stored.metadata.ilmuuid === object.Metadata?.ilmuuid;
      return { tag: stored?.tag ?? '', isConfirmed: isOurs && sent.every((part) => part.isConfirmed) };
    } catch (error) {
      // This drops only the parts. If it fails too, gc clears them.
      await this.client.send(new (sdk().AbortMultipartUploadCommand)(upload)).catch(() => {});
      throw error;
    }
  }

  private async complete(input: s3.CompleteMultipartUploadCommandInput, options: PutOptions): Promise<void> {
    this.patientClient ??= connect(this.settings, COMPLETE_TIMEOUT_MS);
    const client = this.patientClient;
    await this.conditionally(options, (IfNoneMatch) =>
      this.transfers.retry(options.signal, () => {
        options.beforeCommit?.();
        return client.send(new (sdk().CompleteMultipartUploadCommand)({ ...input, IfNoneMatch }), {
          abortSignal: options.signal,
        });
      }),
    );
  }

  get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    return this.transfers.download(size, sink, options, async (start, end) => {
      const Range = `bytes=${start}-${end - 1}`;
      const request = {
        key,
        headers: { range: Range },
        signal: options.signal,
        expected: [206, ...(start === 0 ? [200] : [])],
      };
      const direct = size <= SMALL_BYTES && (await this.shortcut.get(request));
      if (direct) return direct;
      const command = new (sdk().GetObjectCommand)({ ...this.locate(key), Range });
      return (await this.client.send(command, { abortSignal: options.signal })).Body as Readable;
    });
  }

  async restore(key: ByteString, abortSignal?: AbortSignal): Promise<void> {
    await this.transfers.retry(abortSignal, async () => {
      const found = await this.client.send(new (sdk().HeadObjectCommand)(this.locate(key)), { abortSignal });
      if (found.Restore !== undefined) return;
      // Intelligent-Tiering moves the object back for good, and refuses a number of days.
      const RestoreRequest = found.ArchiveStatus ? {} : { Days: RESTORE_DAYS };
      await unlessStatus(
        409,
        this.client.send(new (sdk().RestoreObjectCommand)({ ...this.locate(key), RestoreRequest }), { abortSignal }),
      );
    });
  }

  async remove(key: ByteString, abortSignal?: AbortSignal): Promise<void> {
    await this.transfers.retry(abortSignal, async () => {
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
      const page = await this.transfers.retry(abortSignal, () => this.client.send(command, { abortSignal }));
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
      { client: this.client, transfers: this.transfers, bucket: this.settings.bucket, signal },
      prefix,
    );
  }

  async abortUpload(key: ByteString, UploadId: string, abortSignal?: AbortSignal): Promise<void> {
    const command = new (sdk().AbortMultipartUploadCommand)({ ...this.locate(key), UploadId });
    await this.transfers.retry(abortSignal, () => unlessStatus(404, this.client.send(command, { abortSignal })));
  }

  close(): void {
    this.usualClient?.destroy();
    this.shortcut.close();
    this.patientClient?.destroy();
  }
}
