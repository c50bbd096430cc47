import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, InputError } from '../../../base/errors.js';
import { mapParallel, Slots } from '../../../base/parallel.js';
import { formatCount, formatSize } from '../../../base/text/units.js';
import { type ByteString, toBuffer } from '../bytes.js';
import type { Transfer } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { SMALL_BYTES } from '../content/read.js';
import type { GetOptions, Sink } from './target.js';

const MIB = 2 ** 20;
const DEFAULT_PART = 20 * MIB;
const MAX_BACKOFF_MS = 2000;
const DOWN_MS = 30_000;
const NETWORK_FAULTS =
  /^(ECONN\w+|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH|EAI_AGAIN|ERR_STREAM_PREMATURE_CLOSE|REQUEST_SEND_ERROR)$/;

export interface PartLimits {
  maxParts: number;
  maxPartSize: number;
}

/** The smallest part size, from 20 MiB up, that keeps within the service's limits. A cap that is set is used as it is. */
export function choosePartSize(size: number, { maxParts, maxPartSize }: PartLimits, cap: number | undefined): number {
  const needed = Math.ceil(size / maxParts / MIB) * MIB;
  if (size <= (cap ?? maxPartSize) * maxParts) return cap ?? Math.max(DEFAULT_PART, needed);
  const limit = `${formatSize(size)} is more than ${formatCount(maxParts)} parts of ${formatSize(cap ?? maxPartSize)}`;
  if (needed > maxPartSize) throw new InputError(`${limit}, the most that the service stores. Split the file.`);
  throw new InputError(`${limit}. Raise MaxUploadSize to ${needed} or more, or remove it so that parts can grow.`);
}

/** Object stores take names as UTF-8 text without control characters. */
export function isPlainKey(key: ByteString, maxBytes: number = 1024): boolean {
  const bytes = toBuffer(key);
  return key.length > 0 && key.length <= maxBytes && isUtf8(bytes) && !/\p{Cc}/u.test(bytes.toString());
}

export const keyText = (key: ByteString): string => toBuffer(key).toString();

export function statusOf(error: unknown): number | undefined {
  const found = error as { $metadata?: { httpStatusCode?: number }; statusCode?: number; code?: unknown } | undefined;
  return (
    found?.$metadata?.httpStatusCode ?? found?.statusCode ?? (typeof found?.code === 'number' ? found.code : undefined)
  );
}

export async function unlessStatus<T>(status: number, action: Promise<T>): Promise<T | undefined> {
  try {
    return await action;
  } catch (error) {
    if (statusOf(error) === status) return undefined;
    throw error;
  }
}

/** A fault that may be gone on the next try. */
export class PassingFault extends Error {}

function isPassing(error: unknown): boolean {
  if (error instanceof PassingFault || NETWORK_FAULTS.test(errorCode(error) ?? '')) return true;
  const { name, type } = error as { name?: string; type?: string };
  if (/Timeout|^BadDigest$/.test(name ?? '') || /timeout/.test(type ?? '') || errorCode(error) === 'Md5Mismatch')
    return true;
  const status = statusOf(error) ?? 0;
  return (status >= 500 && status !== 501 && status !== 507) || [307, 408, 429].includes(status);
}

/**
 * What the object stores share: a cap on parallel transfers, and retries. The SDKs' own retries are off,
 * since they cannot rewind a stream, and holding whole parts in memory would not be bounded.
 */
export class Transfers {
  readonly downloads: Slots;
  private readonly uploads: Slots;
  private readonly smallUploads: Slots;
  private readonly smallDownloads: Slots;
  private downUntil = 0;

  constructor(private readonly settings: Transfer) {
    this.uploads = new Slots(settings.uploadThreads);
    this.downloads = new Slots(settings.downloadThreads);
    this.smallUploads =
      settings.smallUploads > settings.uploadThreads ? new Slots(settings.smallUploads) : this.uploads;
    this.smallDownloads =
      settings.smallDownloads > settings.downloadThreads ? new Slots(settings.smallDownloads) : this.downloads;
  }

  async retry<T>(signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      signal?.throwIfAborted();
      try {
        const result = await attempt();
        this.downUntil = 0;
        return result;
      } catch (error) {
        if (!isPassing(error) || Date.now() < this.downUntil) throw error;
        if (failures >= this.settings.retries) {
          // While a target is unreachable each file gets one try, so that a long list fails or fails over quickly.
          if (statusOf(error) === undefined) this.downUntil = Date.now() + DOWN_MS;
          throw error;
        }
      }
      await sleep(Math.min(MAX_BACKOFF_MS, 50 * 2 ** failures) * (0.5 + Math.random() / 2), undefined, { signal });
    }
  }

  /** Sends one range, with a new body for each attempt. `send` must end when its signal is aborted. */
  send<T>(
    content: Content,
    { start, end }: Pick<Part, 'start' | 'end'>,
    signal: AbortSignal | undefined,
    send: (body: Buffer | Readable, signal: AbortSignal | undefined) => Promise<T>,
  ): Promise<T> {
    const attempt = async (): Promise<T> => {
      if (content.bytes) return send(content.bytes.subarray(start, end), signal);
      const body = Readable.from(content.read(start, end), { objectMode: false });
      // The SDKs pipe a body without watching it, and would wait for ever after a failed read.
      const broken = new AbortController();
      const stop = (): void => broken.abort(signal?.reason);
      body.on('error', (error) => broken.abort(error));
      signal?.addEventListener('abort', stop);
      try {
        return await send(body, broken.signal);
      } catch (error) {
        throw broken.signal.aborted ? broken.signal.reason : error;
      } finally {
        signal?.removeEventListener('abort', stop);
        body.destroy();
      }
    };
    return (content.size <= SMALL_BYTES ? this.smallUploads : this.uploads).use(() => this.retry(signal, attempt));
  }

  eachPart<T>(parts: Part[], action: (part: Part) => Promise<T>): Promise<T[]> {
    return mapParallel(parts, this.settings.uploadThreads, action);
  }

  /** Fetches an object in ranges. A broken range goes on from the byte where it stopped. */
  async download(
    size: number,
    sink: Sink,
    { signal, inOrder }: GetOptions,
    open: (start: number, end: number) => Promise<Readable>,
  ): Promise<void> {
    const { downloadPart, downloadThreads } = this.settings;
    const starts = Array.from({ length: Math.ceil(size / downloadPart) }, (_, at) => at * downloadPart);
    await mapParallel(starts, inOrder ? 1 : downloadThreads, (start) => {
      const range = { at: start, end: Math.min(size, start + downloadPart) };
      const attempt = async (): Promise<void> => {
        if (range.at < range.end) await this.drain(await open(range.at, range.end), range.at, range, sink, signal);
      };
      return (size <= SMALL_BYTES ? this.smallDownloads : this.downloads).use(() => this.retry(signal, attempt));
    });
  }

  /** Passes on a body that begins at offset `from`, less what was delivered before, and moves `range.at` along. */
  async drain(
    body: Readable,
    from: number,
    range: { at: number; end: number },
    sink: Sink,
    signal?: AbortSignal,
  ): Promise<void> {
    const stalled = setTimeout(() => body.destroy(new PassingFault('the download stalled.')), this.settings.timeoutMs);
    const stop = (): void => void body.destroy(signal?.reason);
    signal?.addEventListener('abort', stop);
    let position = from;
    try {
      for await (const chunk of body as AsyncIterable<Buffer>) {
        const fresh = chunk.subarray(Math.max(0, range.at - position));
        position += chunk.length;
        if (position > range.end) throw new Error('the target sent more bytes than were asked for.');
        if (fresh.length > 0) await sink(fresh, range.at);
        range.at += fresh.length;
        stalled.refresh();
      }
    } finally {
      clearTimeout(stalled);
      signal?.removeEventListener('abort', stop);
    }
    if (range.at < range.end) throw new PassingFault('the download ended early.');
  }
}
