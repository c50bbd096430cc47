import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { mapParallel } from '../../../base/parallel.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { GoogleService } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { GoogleClient, type GoogleRequest } from './google-client.js';
import type { GetOptions, Listed, Metadata, ObjectInfo, PutOptions, Receipt, Sink, Target } from './target.js';
import { NameTaken } from './target.js';
import { choosePartSize, isPlainKey, keyText, statusOf, Transfers, unlessStatus } from './transfer.js';

/** What is sent to describe an object. */
interface Resource {
  metadata?: Metadata;
  storageClass?: string;
}

interface Stored extends Resource {
  name: string;
  size?: string;
  generation?: string;
  md5Hash?: string;
  crc32c?: string;
  updated?: string;
}

interface Rewriting {
  done: boolean;
  rewriteToken?: string;
  resource: Stored;
}

const LIMITS = { maxParts: 10_000, maxPartSize: 5 * 2 ** 30 };
const MAX_COMPOSED = 32;
const CONTENT_TYPE = 'application/octet-stream';
/** The other classes charge for a month or more, however soon an object is deleted. */
const STANDARD = 'STANDARD';

const confirms = (stored: Stored, part: Part): boolean => stored.md5Hash === part.md5.toString('base64');
const pathOf = (name: string): string => `/o/${encodeURIComponent(name)}`;
const conditionOf = ({ replace }: PutOptions): GoogleRequest['query'] => (replace ? {} : { ifGenerationMatch: 0 });

/** Parts go up in parallel as temporary objects, which the service then joins. */
export class GoogleTarget implements Target {
  readonly metadataLimit: number = 8192;
  private readonly transfers: Transfers;
  private readonly client: GoogleClient;
  private readonly partsPrefix: string;
  private bucketClass: Resource | undefined;

  constructor(
    private readonly settings: GoogleService,
    partsPrefix: ByteString,
  ) {
    this.transfers = new Transfers(settings);
    this.client = new GoogleClient(settings);
    this.partsPrefix = keyText(partsPrefix);
  }

  accepts(key: ByteString): boolean {
    return isPlainKey(key) && !key.startsWith('.well-known/acme-challenge/');
  }

  partSize(size: number): number {
    return choosePartSize(size, LIMITS, this.settings.uploadCap);
  }

  private call<T>(request: GoogleRequest, beforeEachTry?: () => void): Promise<T> {
    return this.transfers.retry(request.signal, () => {
      beforeEachTry?.();
      return this.client.call<T>(request);
    });
  }

  async head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    const found = await unlessStatus(404, this.call<Stored>({ method: 'GET', path: pathOf(keyText(key)), signal }));
    return found && { size: Number(found.size ?? 0), metadata: found.metadata ?? {}, tag: String(found.generation) };
  }

  async put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    const resource = { metadata, storageClass: options.hot ? STANDARD : this.settings.storageClass };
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

  private upload(name: string, content: Content, part: Part, resource: Resource, options: PutOptions): Promise<Stored> {
    const boundary = randomUUID();
    const described = { ...resource, name, contentType: CONTENT_TYPE, md5Hash: part.md5.toString('base64') };
    const opening = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
    const before = Buffer.from(
      `${opening('application/json')}${JSON.stringify(described)}\r\n${opening(CONTENT_TYPE)}`,
    );
    const after = Buffer.from(`\r\n--${boundary}--`);
    return this.transfers.send(content, part, options.signal, (body, signal) => {
      options.beforeCommit?.();
      return this.client.call<Stored>({
        method: 'POST',
        channel: '/upload',
        path: '/o',
        query: { uploadType: 'multipart', name, ...conditionOf(options) },
        headers: {
          'content-type': `multipart/related; boundary=${boundary}`,
          'content-length': String(before.length + part.end - part.start + after.length),
        },
        body: between(before, body, after),
        signal,
      });
    });
  }

  private async putInParts(
    name: string,
    content: Content,
    parts: Part[],
    resource: Resource,
    options: PutOptions,
  ): Promise<Receipt> {
    const folder = `${this.partsPrefix}${randomUUID()}/`;
    const temporaries: string[] = [];
    const temporary = (): string => temporaries[temporaries.push(`${folder}${temporaries.length}`) - 1] as string;
    const asTemporary = { signal: options.signal, replace: true };
    const join = (group: string[]): Promise<Stored> =>
      this.compose(temporary(), group, { storageClass: STANDARD }, asTemporary);
    try {
      const sent = await this.transfers.eachPart(parts, async (part) => {
        const piece = temporary();
        const stored = await this.upload(piece, content, part, { storageClass: STANDARD }, asTemporary);
        return { piece, isConfirmed: confirms(stored, part) };
      });
      let pieces = sent.map(({ piece }) => piece);
      while (pieces.length > MAX_COMPOSED) {
        const groups = Array.from({ length: Math.ceil(pieces.length / MAX_COMPOSED) }, () =>
          pieces.splice(0, MAX_COMPOSED),
        );
        pieces = (await mapParallel(groups, this.settings.uploadThreads, join)).map((joined) => joined.name);
      }
      // A composite has the class of its parts, so any other class takes a copy within the service.
      const storageClass = resource.storageClass ?? (await this.classOfBucket(options.signal));
      const whole = storageClass === STANDARD ? undefined : await join(pieces);
      const stored = whole
        ? await this.rewrite(whole.name, name, { ...resource, storageClass }, options)
        : await this.compose(name, pieces, { ...resource, storageClass }, options);
      const isWhole = Number(stored.size) === content.size && stored.crc32c === (whole ?? stored).crc32c;
      return { tag: String(stored.generation), isConfirmed: isWhole && sent.every((part) => part.isConfirmed) };
    } finally {
      // The first failure ends the clean-up. Whatever stays is listed by ngscan as an orphan.
      await mapParallel(temporaries, 8, (piece) =>
        unlessStatus(404, this.client.call({ method: 'DELETE', path: pathOf(piece) })),
      ).catch(() => {});
    }
  }

  /** Undefined for an account that may use the objects and not see the bucket. A copy then gets the class by default. */
  private async classOfBucket(signal?: AbortSignal): Promise<string | undefined> {
    this.bucketClass ??= (await unlessStatus(403, this.call<Resource>({ method: 'GET', path: '', signal }))) ?? {};
    return this.bucketClass.storageClass;
  }

  private compose(name: string, pieces: string[], resource: Resource, options: PutOptions): Promise<Stored> {
    const json = {
      destination: { ...resource, contentType: CONTENT_TYPE },
      sourceObjects: pieces.map((piece) => ({ name: piece })),
    };
    return this.call<Stored>(
      { method: 'POST', path: `${pathOf(name)}/compose`, query: conditionOf(options), json, signal: options.signal },
      options.beforeCommit,
    );
  }

  /** A large copy takes several requests. The object appears with the last. */
  private async rewrite(source: string, name: string, resource: Resource, options: PutOptions): Promise<Stored> {
    const request = {
      method: 'POST',
      path: `${pathOf(source)}/rewriteTo/b/${encodeURIComponent(this.settings.bucket)}${pathOf(name)}`,
      json: { ...resource, contentType: CONTENT_TYPE },
      signal: options.signal,
    } as const;
    let rewriteToken: string | undefined;
    do {
      const query = { ...conditionOf(options), rewriteToken };
      const progress: Rewriting = await this.call<Rewriting>({ ...request, query }, options.beforeCommit);
      if (progress.done) return progress.resource;
      rewriteToken = progress.rewriteToken;
    } while (rewriteToken);
    throw new Error('the service broke off the copy into the storage class.');
  }

  get(key: ByteString, size: number, sink: Sink, options: GetOptions = {}): Promise<void> {
    return this.transfers.download(size, sink, options, (start, end) =>
      this.client.open({
        method: 'GET',
        path: pathOf(keyText(key)),
        query: { alt: 'media' },
        // Another program's object may be stored compressed, and must come as it is.
        headers: { range: `bytes=${start}-${end - 1}`, 'accept-encoding': 'gzip' },
        signal: options.signal,
      }),
    );
  }

  async remove(key: ByteString, signal?: AbortSignal): Promise<void> {
    await unlessStatus(404, this.call({ method: 'DELETE', path: pathOf(keyText(key)), signal }));
  }

  async *list(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Listed> {
    let pageToken: string | undefined;
    do {
      const query = { prefix: keyText(prefix), maxResults: this.settings.pageSize, pageToken };
      const page: { items?: Stored[]; nextPageToken?: string } = await this.call({
        method: 'GET',
        path: '/o',
        query,
        signal,
      });
      for (const { name, size = 0, updated = '' } of page.items ?? [])
        yield { key: toByteString(name), size: Number(size), modified: Date.parse(updated) || undefined };
      pageToken = page.nextPageToken;
    } while (pageToken);
  }

  close(): void {
    this.client.close();
  }
}

function between(before: Buffer, body: Buffer | Readable, after: Buffer): Buffer | Readable {
  if (Buffer.isBuffer(body)) return Buffer.concat([before, body, after]);
  async function* chunks(content: Readable): AsyncGenerator<Buffer> {
    yield before;
    yield* content.iterator({ destroyOnReturn: false });
    yield after;
  }
  // Transfers.send watches the body itself, and ends the request if it fails.
  return Readable.from(chunks(body), { objectMode: false }).on('error', () => {});
}
