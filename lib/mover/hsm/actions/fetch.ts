import { liveCopies } from '../../catalogue/item.js';
import { type ByteString, toText } from '../bytes.js';
import { hashRange } from '../content/digest.js';
import { Download } from '../content/download.js';
import { isZero, readFully, SMALL_BYTES, writeFully, writeNow, writeSparse } from '../content/read.js';
import { endOfData } from '../content/zeros.js';
import { Stop } from '../outcome.js';
import { headOfKnown } from '../remote/absence.js';
import type { Endpoint } from '../remote/endpoint.js';
import { quoted } from '../remote/names.js';
import type { Session } from '../session.js';
import type { ManagedFile } from '../stub/managed-file.js';
import type { Copy, StubRecord } from '../stub/record.js';
import { inspectStub, markBlank, markWhole, WrittenToError, writtenTo } from '../stub/transitions.js';
import { type RecallPriority, type Sink, StillRestoring, type Target, TargetTrouble } from '../targets/target.js';
import { Faults } from '../trouble.js';

export interface Source {
  endpoint: Endpoint;
  copy: Copy;
  key: ByteString;
}

export interface FetchOptions {
  signal?: AbortSignal;
  priority?: RecallPriority;
  /** The first copy is known to be on its way from tape. */
  isFirstCold?: boolean;
  warn(message: string): void;
}

export class CorruptObject extends Error {}

/** A failure of the local disk, which another copy would not cure. */
class LocalFault extends Error {}

export function writingLocally(sink: Sink): Sink {
  return async (bytes, offset) => {
    try {
      await sink(bytes, offset);
    } catch (cause) {
      throw cause instanceof CorruptObject || cause instanceof WrittenToError ? cause : new LocalFault('', { cause });
    }
  };
}

/** Tries to read a source without asking about it first. Gives the object's tag, or undefined if it has done nothing. */
type ReadAtOnce = (source: Source) => Promise<string | undefined>;

/**
 * Runs `read` on each source in turn until it succeeds, and gives that source with the object's tag.
 * If only cold copies are left, it asks for one to be restored and stops with the status `waiting`.
 */
export async function fromFirstGood(
  sources: Iterable<Source>,
  size: number,
  { signal, priority, isFirstCold, warn }: FetchOptions,
  read: (source: Source) => Promise<void>,
  readAtOnce?: ReadAtOnce,
): Promise<{ source: Source; tag: string; failed: Copy[] }> {
  const faults = new Faults();
  const failed: Copy[] = [];
  const cold: Source[] = [];
  let mismatch: WrittenToError | undefined;
  let first: Source | undefined;
  const askAndRead = async (source: Source, isKnownCold: boolean): Promise<string> => {
    const { endpoint, key } = source;
    const info = await headOfKnown(endpoint, key, signal);
    if (info === undefined) throw new Error(`the object ${quoted(key)} is missing.`);
    if (info.size !== size)
      throw new Error(`the object ${quoted(key)} is corrupt: it has ${info.size} bytes, not ${size}.`);
    if ((info.isCold && size > 0) || isKnownCold) throw new StillRestoring();
    await read(source);
    return info.tag;
  };
  for (const source of sources) {
    const { endpoint, copy } = source;
    first ??= source;
    const isKnownCold = Boolean(isFirstCold) && source === first;
    try {
      const tag = (isKnownCold ? undefined : await readAtOnce?.(source)) ?? (await askAndRead(source, isKnownCold));
      for (const text of faults.all) warn(`it came from target ${endpoint.name}, after a failure on ${text}`);
      return { source, tag, failed };
    } catch (error) {
      if (error instanceof LocalFault) throw error.cause;
      if (signal?.aborted) throw error;
      // What differs from one copy may match the next, if the first is corrupt.
      if (error instanceof WrittenToError) mismatch = error;
      if (error instanceof StillRestoring) cold.push(source);
      else faults.add(endpoint, error, 'read');
      // A target that is away says nothing against its copy.
      if (!(error instanceof StillRestoring || error instanceof TargetTrouble)) failed.push(copy);
    }
  }
  for (const { endpoint, key } of cold) {
    try {
      await (await endpoint.target()).restore?.(key, signal, priority);
    } catch (error) {
      faults.add(endpoint, error, 'read');
      continue;
    }
    throw waitingForRestore(endpoint);
  }
  throw mismatch ?? faults.error();
}

export function waitingForRestore({ name }: Endpoint, retryMs?: number): Stop {
  const reason = `waiting for restore: target ${name} has been asked to bring it back from cold storage. Try again later.`;
  return new Stop({
    status: 'waiting',
    bytes: 0,
    reason,
    ...(retryMs !== undefined && { retryMs: Math.ceil(retryMs) }),
  });
}

export const corrupt = (key: ByteString): CorruptObject =>
  new CorruptObject(`the object ${quoted(key)} is corrupt: its SHA-512 is not the recorded one.`);

/** Brings a stub's content back, and leaves the file premigrated. If it throws, the file is still a stub. */
export async function refill(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  stub: StubRecord,
  options: FetchOptions,
): Promise<StubRecord> {
  const { atimeNs, mtimeNs, dev } = file.stat();
  file.shareSyncs(dev);
  const times = stub.phase === 'migrated' ? { atime: String(atimeNs), mtime: String(mtimeNs) } : {};
  let record = { ...file.withLiveOwner(stub), ...times };
  const found = await inspectStub(file, stub, options.signal);
  const verified: Copy[] = [];
  if (found !== 'whole') {
    const filling = new Filling(file, record, found === 'blank', options.signal);
    const { source, tag, failed } = await fromFirstGood(
      eachSource(session, record),
      record.size,
      options,
      (from) => filling.from(from),
      (from) => filling.atOnceFrom(from),
    );
    // A copy that has failed must be read back before a migration relies on it again.
    const retag = (copy: Copy): Copy =>
      copy === source.copy ? { ...copy, tag } : failed.includes(copy) ? { ...copy, tag: undefined } : copy;
    const copies = record.copies.includes(source.copy) ? record.copies : [source.copy, ...record.copies];
    record = { ...record, copies: copies.map(retag) };
    verified.push(source.copy);
  }
  file.restoreTimes(record);
  await file.sync();
  const whole = await markWhole(file, file.withLiveOwner(record));
  session.catalogue.recordFile(path, whole, file.stat(), verified, file.fd);
  return whole;
}

/** The copies that the record lists and, after them, any others that the catalogue knows, such as a scrub's repairs. */
export const sourcesOf = (session: Session, record: StubRecord): Source[] => [...eachSource(session, record)];

/** The first copy nearly always serves, so the catalogue is asked only when its turn comes. */
function* eachSource({ endpoints, catalogue }: Session, { uuid, sha512, copies }: StubRecord): Generator<Source> {
  const holding = (some: Copy[]): Source[] =>
    endpoints.flatMap((endpoint) => endpoint.holdings(some).map((held) => ({ endpoint, ...held })));
  const recorded = holding(copies);
  yield* recorded;
  const item = catalogue.byUuid(uuid);
  const others = (item?.sha512 === sha512 ? liveCopies(item) : [])
    .filter(({ key, location }) => !copies.some((copy) => copy.key === key && copy.location === location))
    .map(({ key, location }) => ({ key, location }));
  const catalogued = holding(others);
  yield* catalogued;
  if (recorded.length + catalogued.length > 0) return;
  if (copies.length === 0) throw new Error('every copy of its content has been deleted.');
  const locations = copies.map(({ location }) => toText(location)).join(', ');
  throw new Error(
    `no chosen target's RemoteLocationXAttrRegex matches ${locations}. Use the configuration that migrated it.`,
  );
}

/** Writes one copy after another into a stub, until one has the right hash. */
class Filling {
  constructor(
    private readonly file: ManagedFile,
    private readonly record: StubRecord,
    /** Otherwise a killed mover left bytes in it, or someone has written to it since. */
    private isBlank: boolean,
    private readonly signal?: AbortSignal,
  ) {}

  async from({ endpoint, key }: Source): Promise<void> {
    const target = await endpoint.target();
    if (!this.isBlank) await this.clearLeftovers(target, key);
    await this.fill(key, () => this.download(target, key));
  }

  async atOnceFrom({ endpoint, key }: Source): Promise<string | undefined> {
    const { file, record, signal } = this;
    if (!this.isBlank || record.size > SMALL_BYTES) return undefined;
    const object = await (await endpoint.target()).getSmall?.(key, record.size, signal);
    if (object === undefined) return undefined;
    await this.fill(key, async () => {
      await writingLocally((bytes, offset) => this.write(key, bytes, offset))(object.bytes, 0);
      return locally(() => hashRange(file.fd, record.size, signal));
    });
    return object.tag;
  }

  /** `write` gives the SHA-512 of the file that it leaves. */
  private async fill(key: ByteString, write: () => Promise<string>): Promise<void> {
    const { file, record } = this;
    await locally(async () => {
      file.save({ ...record, phase: 'partial' });
      await file.sync();
    });
    try {
      if ((await write()) !== record.sha512) throw corrupt(key);
    } catch (error) {
      await locally(() => markBlank(file, record));
      throw error;
    }
  }

  private async download(target: Target, key: ByteString): Promise<string> {
    const { file, record, signal } = this;
    const download = new Download(file.fd, record.size, (bytes, offset) => this.write(key, bytes, offset));
    try {
      await target.get(key, record.size, writingLocally(download.add.bind(download)), { signal });
      return await locally(() => download.digest(signal));
    } finally {
      await download.close();
    }
  }

  /** Frees what the stub holds, once every byte of it has been found in the object too. */
  private async clearLeftovers(target: Target, key: ByteString): Promise<void> {
    const { file, record, signal } = this;
    const compare: Sink = async (bytes, offset) => {
      const local = await readFully(file.fd, Buffer.allocUnsafe(bytes.length), offset);
      if (local.equals(bytes) || isZero(local)) return;
      if (local.some((byte, at) => byte !== 0 && byte !== bytes[at])) throw writtenTo();
    };
    const end = await locally(() => endOfData(file.fd, record.size, signal));
    await target.get(key, end, writingLocally(compare), { signal });
    await locally(() => markBlank(file, record));
    this.isBlank = true;
  }

  /** The bytes that the stub kept are compared instead, so that the hash of the file vouches for the whole object. */
  private async write(key: ByteString, bytes: Buffer, offset: number): Promise<void> {
    const { fd } = this.file;
    const kept = bytes.subarray(0, Math.max(0, this.record.kept - offset));
    if (kept.length > 0 && !kept.equals(await readFully(fd, Buffer.allocUnsafe(kept.length), offset)))
      throw corrupt(key);
    const writeRun = this.record.size <= SMALL_BYTES ? writeNow : writeFully;
    await writeSparse(fd, bytes.subarray(kept.length), offset + kept.length, writeRun);
  }
}

async function locally<T>(action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (cause) {
    throw new LocalFault('', { cause });
  }
}
