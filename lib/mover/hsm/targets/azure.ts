import { createHash, randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import { type BlockBlobClient, ContainerClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { errorCode } from '../../../base/errors.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { AzureService } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { Network } from './http/network.js';
import type {
  GetOptions,
  Listed,
  Metadata,
  ObjectInfo,
  PutOptions,
  RecallPriority,
  Receipt,
  Sink,
  Target,
} from './target.js';
import { NameRefused, NameTaken } from './target.js';
import { choosePartSize, isPlainKey, keyText, PassingFault, statusOf, Transfers, unlessStatus } from './transfer.js';

const LIMITS = { maxParts: 50_000, maxPartSize: 4000 * 2 ** 20 };

const confirms = (md5: Uint8Array | undefined, part: Part): boolean => md5 !== undefined && part.md5.equals(md5);
const tagOf = ({ etag = '' }: { etag?: string }): string => etag.replaceAll('"', '');
const asBody = (body: Buffer | Readable): Buffer | (() => Readable) => (Buffer.isBuffer(body) ? body : () => body);

/** The SDK has no setting for an agent. The clients of a container's blobs share its pipeline. */
class Container extends ContainerClient {
  constructor({ endpoint, container, account, secretKey }: AzureService, network: Network) {
    super(`${endpoint}/${encodeURIComponent(container)}`, new StorageSharedKeyCredential(account, secretKey.reveal()), {
      retryOptions: { maxTries: 1 },
      // Never used. Without it the SDK parses the proxy variables, and throws at forms that the agent takes.
      proxyOptions: { host: endpoint, port: 0 },
    });
    const { pipeline } = this.storageClientContext;
    pipeline.removePolicy({ name: 'proxyPolicy' });
    pipeline.addPolicy({
      name: 'agent',
      sendRequest: (request, next) =>
        next(Object.assign(request, { agent: network.agentFor(request.url) })).catch((error: Error) => {
          // This is how the SDK reports a body that broke off.
          throw errorCode(error) === 'PARSE_ERROR' ? new PassingFault(error.message) : error;
        }),
    });
  }
}

export class AzureTarget implements Target {
  readonly metadataLimit: number = 8192;
  private readonly container: ContainerClient;
  private readonly transfers: Transfers;
  private readonly network: Network;

  constructor(private readonly settings: AzureService) {
    this.network = new Network(settings);
    this.container = new Container(settings, this.network);
    this.transfers = new Transfers(settings);
  }

  accepts(key: ByteString): boolean {
    // Azure turns a backslash into a slash, drops a dot at the end of a segment, and allows 254 segments.
    return isPlainKey(key) && !/\\|\.(\/|$)/.test(key) && key.split('/').length <= 254;
  }

  partSize(size: number): number {
    return choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  private blob(key: ByteString): BlockBlobClient {
    return this.container.getBlockBlobClient(keyText(key));
  }

  async head(key: ByteString, abortSignal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const found = await unlessStatus(
      404,
      this.transfers.retry(abortSignal, () => this.blob(key).getProperties({ abortSignal })),
    );
    if (found === undefined) return undefined;
    const { contentLength = 0, metadata = {}, accessTier } = found;
    return { size: contentLength, metadata, tag: tagOf(found), isCold: accessTier === 'Archive' };
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const blob = this.blob(key);
    const tier = options.hot ? await this.onlineTier(key, options) : this.settings.accessTier;
    const commit = { metadata, tier, conditions: options.replace ? {} : { ifNoneMatch: '*' } };
    const parts = content.parts(this.partSize(content.size));
    const [first] = parts;
    try {
      if (first && parts.length === 1) {
        const reply = await this.transfers.send(content, first, options.signal, (body, abortSignal) => {
          options.beforeCommit?.();
          return blob.upload(asBody(body), content.size, { ...commit, abortSignal });
        });
        return { tag: tagOf(reply), isConfirmed: confirms(reply.contentMD5, first) };
      }
      const blocks = await this.stage(blob, content, parts, options.signal);
      const isConfirmed = blocks.every((block) => block.isConfirmed);
      // An archived blob cannot be read back, so one whose blocks were not confirmed is checked on its way there.
      const isCheckedFirst = tier === 'Archive' && !isConfirmed;
      const reply = await this.transfers.retry(options.signal, () => {
        options.beforeCommit?.();
        return blob.commitBlockList(
          blocks.map(({ id }) => id),
          { ...commit, tier: isCheckedFirst ? 'Hot' : tier, abortSignal: options.signal },
        );
      });
      return {
        tag: tagOf(reply),
        isConfirmed: isCheckedFirst ? await this.archiveIfIntact(key, content, options.signal) : isConfirmed,
      };
    } catch (error) {
      if (['BlobArchived', 'BlobBeingRehydrated'].includes(errorCode(error) ?? '') && options.replace) {
        // Content can take another name, which costs less than a rehydration.
        if (!options.hot) throw new NameRefused();
        await this.restore(key, options.signal);
        throw new Error(
          `"${keyText(key)}" must leave the Archive tier to be replaced, and has been asked for. Try again later.`,
        );
      }
      throw statusOf(error) === 412 || errorCode(error) === 'BlobAlreadyExists' ? new NameTaken() : error;
    }
  }

  private async archiveIfIntact(key: ByteString, content: Content, signal?: AbortSignal): Promise<boolean> {
    const hash = createHash('sha512');
    await this.get(key, content.size, (bytes) => void hash.update(bytes), { signal, inOrder: true });
    if (hash.digest('hex') !== content.sha512) return false;
    await this.transfers.retry(signal, () => this.blob(key).setAccessTier('Archive', { abortSignal: signal }));
    return true;
  }

  /** A blob that is replaced keeps its tier unless one is named, and accounts without tiers refuse any. */
  private async onlineTier(key: ByteString, { replace, signal }: PutOptions): Promise<'Hot' | undefined> {
    if (this.settings.accessTier !== undefined) return 'Hot';
    return replace && (await this.head(key, signal))?.isCold ? 'Hot' : undefined;
  }

  private stage(
    blob: BlockBlobClient,
    content: Content,
    parts: Part[],
    signal?: AbortSignal,
  ): Promise<{ id: string; isConfirmed: boolean }[]> {
    // Blocks are staged on the blob's name, so two uploads to one name must not share block ids.
    const upload = randomUUID();
    return this.transfers.eachPart(parts, (part) =>
      this.transfers.send(content, part, signal, async (body, abortSignal) => {
        const id = Buffer.from(`${upload}-${String(part.number).padStart(5, '0')}`).toString('base64');
        const reply = await blob.stageBlock(id, asBody(body), part.end - part.start, {
          transactionalContentMD5: part.md5,
          abortSignal,
        });
        return { id, isConfirmed: confirms(reply.contentMD5, part) };
      }),
    );
  }

  get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    return this.transfers.download(size, sink, options, async (start, end) => {
      const reply = await this.blob(key).download(start, end - start, {
        abortSignal: options.signal,
        maxRetryRequests: 0,
      });
      return reply.readableStreamBody as Readable;
    });
  }

  /** Asking again with a high priority speeds up a rehydration that has begun. */
  async restore(key: ByteString, abortSignal?: AbortSignal, priority?: RecallPriority): Promise<void> {
    const rehydratePriority = priority === 'urgent' && this.settings.expeditesRestores ? 'High' : 'Standard';
    await unlessStatus(
      409,
      this.transfers.retry(abortSignal, () => this.blob(key).setAccessTier('Hot', { rehydratePriority, abortSignal })),
    );
  }

  async remove(key: ByteString, abortSignal?: AbortSignal): Promise<void> {
    await this.transfers.retry(abortSignal, () => this.blob(key).deleteIfExists({ abortSignal }));
  }

  async *list(prefix: ByteString, abortSignal?: AbortSignal): AsyncGenerator<Listed> {
    let continuationToken: string | undefined;
    do {
      const paging = { continuationToken, maxPageSize: this.settings.pageSize };
      const page = await this.transfers.retry(abortSignal, () =>
        this.container
          .listBlobsFlat({ prefix: keyText(prefix) || undefined, abortSignal })
          .byPage(paging)
          .next(),
      );
      if (page.done) return;
      for (const { name, properties } of page.value.segment.blobItems) {
        yield { key: toByteString(name), size: properties.contentLength ?? 0 };
      }
      continuationToken = page.value.continuationToken;
    } while (continuationToken);
  }

  close(): void {
    this.network.close();
  }
}
