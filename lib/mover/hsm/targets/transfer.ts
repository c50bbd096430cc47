import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../../base/errors.js';
import { mapParallel, Slots } from '../../../base/parallel.js';
import { formatCount, formatSize } from '../../../base/text/units.js';
import { type ByteString, toBuffer } from '../bytes.js';
import type { Transfer } from '../config/types.js';
import type { Content, Part } from '../content/content.js';
import { SMALL_BYTES } from '../content/read.js';
import { asTrouble, isGarbled, PassingFault, statusOf, troubleKindOf } from './faults.js';
import { type GetOptions, type Sink, TargetTrouble } from './target.js';

export { PassingFault, statusOf };

const MIB = 2 ** 20;
const DEFAULT_PART = 20 * MIB;
const MAX_BACKOFF_MS = 2000;
const DOWN_MS = 30_000;
/** A call follows Retry-After for this long in all. A longer wait is for its caller, who can show it. */
const MAX_OBLIGING_MS = 10_000;
/** Retry-After binds every call once this many have heard it in a row. Fewer may be the faults of single objects. */
const CALLS_TO_BIND = 8;

export interface PartLimits {
  maxParts: number;
  maxPartSize: number;
}

/** The time until which a target has asked to be left alone. */
interface Rest {
  until: number;
  trouble: TargetTrouble;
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

export async function unlessStatus<T>(status: number, action: Promise<T>): Promise<T | undefined> {
  try {
    return await action;
  } catch (error) {
    if (statusOf(error) === status) return undefined;
    throw error;
  }
}

/**
 * What the object stores share: a cap on parallel transfers, and retries. The SDKs' own retries are off,
 * since they cannot rewind a stream, and holding whole parts in memory would not be bounded.
 */
export class Transfers {
  readonly downloads: Slots;
  readonly smallDownloads: Slots;
  private readonly uploads: Slots;
  private readonly smallUploads: Slots;
  private downUntil = 0;
  private rest: Rest | undefined;
  private callsPutOff = 0;

  constructor(private readonly settings: Transfer) {
    this.uploads = new Slots(settings.uploadThreads);
    this.downloads = new Slots(settings.downloadThreads);
    this.smallUploads =
      settings.smallUploads > settings.uploadThreads ? new Slots(settings.smallUploads) : this.uploads;
    this.smallDownloads =
      settings.smallDownloads > settings.downloadThreads ? new Slots(settings.smallDownloads) : this.downloads;
  }

  /** Throws TargetTrouble if the tries run out and the target is at fault. */
  async retry<T>(signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T> {
    const obligingUntil = Date.now() + MAX_OBLIGING_MS;
    let rest = this.rest;
    for (let failures = 0; ; failures++) {
      signal?.throwIfAborted();
      if (rest && rest.until > obligingUntil) throw rest.trouble;
      if (rest && rest.until > Date.now()) await sleep(rest.until - Date.now(), undefined, { signal });
      try {
        const result = await attempt();
        this.downUntil = 0;
        this.callsPutOff = 0;
        return result;
      } catch (error) {
        if (signal?.aborted) throw error;
        const kind = troubleKindOf(error);
        const trouble = kind && asTrouble(kind, error);
        rest = trouble?.retryAfterMs ? { until: Date.now() + trouble.retryAfterMs, trouble } : this.rest;
        if (trouble?.retryAfterMs && failures === 0 && ++this.callsPutOff >= CALLS_TO_BIND) this.rest = rest;
        await sleep(this.pauseAfter(trouble ?? error, failures), undefined, { signal });
      }
    }
  }

  /** Throws if there is to be no further try. */
  private pauseAfter(error: unknown, failures: number): number {
    const triesLeft = this.settings.retries - failures;
    const trouble = error instanceof TargetTrouble ? error : undefined;
    const kind = trouble?.kind;
    if (!trouble && (!isGarbled(error) || triesLeft <= 0)) throw error;
    if (trouble && (kind === 'full' || Date.now() < this.downUntil)) throw trouble;
    if (triesLeft <= 0) {
      // Until a request succeeds each gets one try, so that a long list fails or fails over quickly and adds little load.
      if (kind === 'throttling' || statusOf(error) === undefined) this.downUntil = Date.now() + DOWN_MS;
      throw trouble;
    }
    // However few the tries, those on a target that throttles are spread over seconds.
    const least = kind === 'throttling' && !trouble?.retryAfterMs ? MAX_BACKOFF_MS / 2 ** (triesLeft - 1) : 0;
    return Math.min(MAX_BACKOFF_MS, Math.max(least, 50 * 2 ** failures)) * (0.5 + Math.random() / 2);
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
