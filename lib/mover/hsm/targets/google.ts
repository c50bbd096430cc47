import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Bucket, type File, type FileMetadata, Storage } from '@google-cloud/storage';
import { mapParallel } from '../../../base/parallel.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { GoogleService } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import type { GetOptions, Listed, Metadata, ObjectInfo, PutOptions, Receipt, Sink, Target } from './target.js';
import { NameTaken } from './target.js';
import { choosePartSize, isPlainKey, keyText, statusOf, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 10_000, maxPartSize: 5 * 2 ** 30 };
const MAX_COMPOSED = 32;
const CONTENT_TYPE = 'application/octet-stream';

const confirms = (stored: FileMetadata, part: Part): boolean => stored.md5Hash === part.md5.toString('base64');

/** Parts go up in parallel as temporary objects, which the service then joins. */
export class GoogleTarget implements Target {
  readonly metadataLimit: number = 8192;
  private readonly transfers: Transfers;

  private constructor(
    private readonly settings: GoogleService,
    private readonly bucket: Bucket,
    private readonly partsPrefix: string,
  ) {
    this.transfers = new Transfers(settings);
  }

  static async connect(settings: GoogleService, partsPrefix: ByteString): Promise<GoogleTarget> {
    const credentials = settings.credentials && (JSON.parse(settings.credentials.reveal()) as Record<string, string>);
    const storage = new Storage({
      apiEndpoint: settings.endpoint,
      credentials,
      // With a project and credentials given, the SDK asks no metadata server for either.
      projectId: credentials?.project_id ?? 'none',
      useAuthWithCustomEndpoint: credentials !== undefined,
      retryOptions: { autoRetry: false, maxRetries: 0 },
      timeout: settings.timeoutMs,
    });
    if (credentials && settings.oauthEndpoint) await redirectTokenRequests(storage, settings.oauthEndpoint);
    return new GoogleTarget(settings, storage.bucket(settings.bucket), keyText(partsPrefix));
  }

  accepts(key: ByteString): boolean {
    return isPlainKey(key) && !key.startsWith('.well-known/acme-challenge/');
  }

  partSize(size: number): number {
    return choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  async head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const [found] =
      (await unlessStatus(
        404,
        this.transfers.retry(signal, () => this.bucket.file(keyText(key)).getMetadata()),
      )) ?? [];
    return (
      found && {
        size: Number(found.size ?? 0),
        metadata: (found.metadata ?? {}) as Metadata,
        tag: String(found.generation),
      }
    );
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const resource = { metadata, storageClass: options.hot ? undefined : this.settings.storageClass };
    const parts = content.parts(this.partSize(content.size));
    const [first] = parts;
    try {
      if (!first || parts.length > 1) return await this.putInParts(keyText(key), content, parts, resource, options);
      const stored = await this.upload(keyText(key), content, first, resource, options);
      return { tag: String(stored.generation), isConfirmed: confirms(stored, first) };
    } catch (error) {
      throw statusOf(error) === 412 ? new NameTaken() : error;
    }
  }

  private upload(
    name: string,
    content: Content,
    part: Part,
    resource: FileMetadata,
    options: PutOptions,
  ): Promise<FileMetadata> {
    return this.transfers.send(content, part, options.signal, async (body, signal) => {
      options.beforeCommit?.();
      const file = this.bucket.file(name);
      const stream = file.createWriteStream({
        resumable: false,
        validation: false,
        timeout: this.settings.timeoutMs,
        metadata: { ...resource, contentType: CONTENT_TYPE, md5Hash: part.md5.toString('base64') },
        preconditionOpts: options.replace ? {} : { ifGenerationMatch: 0 },
      });
      // Written, not piped: a failed pipeline would destroy the body, and that would be taken for a failed read.
      await pipeline(
        Buffer.isBuffer(body) ? Readable.from([body]) : body.iterator({ destroyOnReturn: false }),
        stream,
        { signal },
      );
      return file.metadata;
    });
  }

  private async putInParts(
    name: string,
    content: Content,
    parts: Part[],
    resource: FileMetadata,
    options: PutOptions,
  ): Promise<Receipt> {
    const { signal } = options;
    const folder = `${this.partsPrefix}${randomUUID()}/`;
    const temporaries: string[] = [];
    const temporary = (): string => temporaries[temporaries.push(`${folder}${temporaries.length}`) - 1] as string;
    try {
      const sent = await this.transfers.eachPart(parts, async (part) => {
        const piece = temporary();
        const stored = await this.upload(piece, content, part, { storageClass: 'STANDARD' }, { signal, replace: true });
        return { piece, isConfirmed: confirms(stored, part) };
      });
      let pieces = sent.map(({ piece }) => piece);
      while (pieces.length > MAX_COMPOSED) {
        const groups = Array.from({ length: Math.ceil(pieces.length / MAX_COMPOSED) }, () =>
          pieces.splice(0, MAX_COMPOSED),
        );
        pieces = await mapParallel(groups, this.settings.uploadThreads, async (group) => {
          const piece = temporary();
          await this.compose(this.bucket.file(piece), group, { storageClass: 'STANDARD' }, { signal, replace: true });
          return piece;
        });
      }
      const stored = await this.compose(this.bucket.file(name), pieces, resource, options);
      const isConfirmed = Number(stored.size) === content.size && sent.every((part) => part.isConfirmed);
      return { tag: String(stored.generation), isConfirmed };
    } finally {
      // The first failure ends the clean-up. Whatever stays is listed by ngscan as an orphan.
      await mapParallel(temporaries, 8, (piece) => this.bucket.file(piece).delete({ ignoreNotFound: true })).catch(
        () => {},
      );
    }
  }

  /** The SDK's own `combine` cannot set metadata, and the object must never exist without it. */
  private compose(file: File, pieces: string[], resource: FileMetadata, options: PutOptions): Promise<FileMetadata> {
    return this.transfers.retry(options.signal, async () => {
      options.beforeCommit?.();
      const [stored] = await file.request({
        method: 'POST',
        uri: '/compose',
        qs: options.replace ? {} : { ifGenerationMatch: 0 },
        json: {
          destination: { ...resource, contentType: CONTENT_TYPE },
          sourceObjects: pieces.map((name) => ({ name })),
        },
      });
      return stored as FileMetadata;
    });
  }

  get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    return this.transfers.download(size, sink, options, async (start, end) =>
      this.bucket.file(keyText(key)).createReadStream({ start, end: end - 1, decompress: false }),
    );
  }

  async remove(key: ByteString, signal?: AbortSignal): Promise<void> {
    await this.transfers.retry(signal, () => this.bucket.file(keyText(key)).delete({ ignoreNotFound: true }));
  }

  async *list(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Listed> {
    let pageToken: string | undefined;
    do {
      const query = {
        prefix: keyText(prefix),
        autoPaginate: false,
        maxResults: this.settings.pageSize,
        ...(pageToken && { pageToken }),
      };
      const [files, next] = await this.transfers.retry(signal, () => this.bucket.getFiles(query));
      for (const { name, metadata } of files) {
        const modified = Date.parse(metadata.updated ?? '') || undefined;
        yield { key: toByteString(name), size: Number(metadata.size ?? 0), modified };
      }
      pageToken = (next as { pageToken?: string } | null)?.pageToken;
    } while (pageToken);
  }
}

/** The SDK has no setting for the host that issues tokens. */
async function redirectTokenRequests(storage: Storage, endpoint: string): Promise<void> {
  const { transporter } = await storage.authClient.getClient();
  const request = transporter.request.bind(transporter);
  transporter.request = (options) => request({ ...options, url: `${endpoint}/token` });
}
