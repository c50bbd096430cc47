import type { ByteString } from '../bytes.js';
import type { Content } from '../content/content.js';

/** Keys are lower-case letters and digits, and values are plain ASCII, which every service keeps as they are. */
export type Metadata = Record<string, string>;

export interface Listed {
  key: ByteString;
  size: number;
  /** When it was written, in milliseconds since 1970. Given by the targets on which uploads leave objects. */
  modified?: number;
}

/** A multipart upload that was begun, and neither finished nor aborted. */
export interface Unfinished extends Required<Listed> {
  id: string;
}

export interface ObjectInfo {
  size: number;
  metadata: Metadata;
  /** Changes whenever the object is written. */
  tag: string;
  /** It must be restored before it can be read. */
  isCold?: boolean;
}

export interface SmallObject {
  bytes: Buffer;
  tag: string;
}

export interface PutOptions {
  signal?: AbortSignal;
  /** Allows an object of that name to be replaced. For a file's content, only to mend a rotten object of its UUID. */
  replace?: boolean;
  /** Keeps the object out of the configured storage class, because it is small and needed at once. */
  hot?: boolean;
  /** Called just before the object appears. If it throws, nothing is stored. */
  beforeCommit?(): void;
}

export interface Receipt {
  tag: string;
  /** The target confirmed a checksum of every byte. Otherwise the caller must read the object back. */
  isConfirmed: boolean;
}

/** Receives each byte of an object once. */
export type Sink = (bytes: Buffer, offset: number) => void | Promise<void>;

/** How soon someone needs a recall. Services charge more for a quicker restore. Where none is given, it is `normal`. */
export type RecallPriority = 'urgent' | 'normal' | 'bulk';

export interface TapeOptions {
  signal?: AbortSignal;
  priority?: RecallPriority;
  /** How long to wait while nothing arrives, if that is to be less than the configuration says. */
  patienceMs?: number;
  /** The most objects to ask for in one job. */
  jobSize?: number;
}

/** What a target may use of the process that it serves. */
export interface Surroundings {
  /** The data directory. */
  data?: string;
  warn(message: string): void;
}

export interface GetOptions {
  signal?: AbortSignal;
  /** Deliver the bytes in order, instead of several parts at once. */
  inOrder?: boolean;
}

/**
 * One storage target. Calls retry passing faults themselves, and nothing that they started outlives them. No request
 * waits for ever. A call throws TargetTrouble if the target would serve no object just now, and any other error
 * concerns this object or the configuration. `Transfers.retry` tells the two apart for whatever runs inside it.
 */
export interface Target {
  /** How many bytes of metadata an object can carry. */
  readonly metadataLimit: number;
  /** Whether the target can hold an object of this name. */
  accepts(key: ByteString): boolean;
  /** The size of the parts whose MD5 `put` will ask for, if any. Throws if the file is too large to store. */
  partSize(size: number): number | undefined;
  head(key: ByteString, signal?: AbortSignal): Promise<ObjectInfo | undefined>;
  /**
   * Resolves once the object is durable. It appears whole or not at all, and a failure leaves any earlier one alone.
   * Throws NameTaken if there is one, but some servers do not check: call `head` first.
   */
  put(key: ByteString, content: Content, metadata: Metadata, options?: PutOptions): Promise<Receipt>;
  get(key: ByteString, size: number, sink: Sink, options?: GetOptions): Promise<void>;
  /**
   * `head` and `get` in one request, for an object of up to SMALL_BYTES. Gives undefined if the object is missing, cold or
   * of another size, or if the answer is in any way unusual. Those two calls then find out what is wrong.
   */
  getSmall?(key: ByteString, size: number, signal?: AbortSignal): Promise<SmallObject | undefined>;
  /** Asks for a cold object to be made readable. Asking twice does no harm. */
  restore?(key: ByteString, signal?: AbortSignal, priority?: RecallPriority): Promise<void>;
  /**
   * For tape, where objects are best asked for together. Resolves once `get` can begin, or throws StillRestoring, after
   * which the request stands. `releaseTape` must follow either way.
   */
  awaitTape?(key: ByteString, options: TapeOptions): Promise<void>;
  /** `isWanted` says that a later try will come for the object. Otherwise any request for it is withdrawn. */
  releaseTape?(key: ByteString, isWanted: boolean): Promise<void>;
  /** Removing an object that is not there does no harm. */
  remove(key: ByteString, signal?: AbortSignal): Promise<void>;
  /** Every object whose key starts with `prefix`, in any order. */
  list(prefix: ByteString, signal?: AbortSignal): AsyncIterable<Listed>;
  /** The unfinished uploads whose keys start with `prefix`. Each has the size of its parts, and the time of its last. */
  uploads?(prefix: ByteString, signal?: AbortSignal): AsyncIterable<Unfinished>;
  /** Drops an upload's parts, and never an object. Aborting one that has ended does no harm. */
  abortUpload?(key: ByteString, id: string, signal?: AbortSignal): Promise<void>;
  close?(): void | Promise<void>;
}

export class NameTaken extends Error {
  override message = 'an object of that name already exists.';
}

/** The name is too long, or a part of it is already an object. */
export class NameRefused extends Error {
  override message = 'the target cannot hold an object of that name.';
}

/** The target is fetching the object from tape, and has not finished. */
export class StillRestoring extends Error {
  override message = 'the object is still on its way from tape.';
  /** When to ask again. */
  readonly retryMs?: number;
  /** It has taken longer than the configuration allows for. */
  readonly isOverdue?: boolean;

  constructor({ retryMs, isOverdue }: { retryMs?: number; isOverdue?: boolean } = {}) {
    super();
    this.retryMs = retryMs;
    this.isOverdue = isOverdue;
  }
}

/**
 * - throttling: it asks for fewer requests.
 * - away: it does not answer, answers only with errors of its own, or is not mounted.
 * - full: it has no room.
 */
export type TroubleKind = 'throttling' | 'away' | 'full';

/** The target is at fault and not the file, so the same call is worth making later. */
export class TargetTrouble extends Error {
  /** How long the target asked to be left alone. */
  readonly retryAfterMs?: number;

  constructor(
    readonly kind: TroubleKind,
    message: string,
    { cause, retryAfterMs }: { cause?: unknown; retryAfterMs?: number } = {},
  ) {
    super(message, { cause });
    this.retryAfterMs = retryAfterMs;
  }
}
