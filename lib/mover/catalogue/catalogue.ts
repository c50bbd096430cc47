import { type BigIntStats, statSync } from 'node:fs';
import { join } from 'node:path';
import { type Copy, inodeOf, type StubRecord } from '../hsm/stub/record.js';
import { type FoldOptions, fold } from './files/fold.js';
import { isJournal, listParts } from './files/folder.js';
import { JournalWriter } from './files/journal.js';
import { Holds } from './holds.js';
import { type ContentIdentity, eventTime, type Item, type KnownCopy, liveFiles } from './item.js';
import { knownFile } from './known-file.js';
import { type CatalogueOptions, CatalogueReader } from './reader.js';

/** `checked` is by size and tag, and `verified` by content. `missing` and `corrupt` are their failures. */
export type CopyEvent = 'checked' | 'verified' | 'missing' | 'corrupt' | 'deleted';

/** Readers hold journals in memory, so these stay small and few. */
const JOURNAL_BYTES = 4 << 20;
const MAX_JOURNALS = 16;
/** Larger merges are left to scans, so that no mover is held up for long. */
const MOVER_MERGE_BYTES = 256 << 20;

/**
 * The index of every copy and of the files that refer to it. Any number of processes, on any machines, may write it at
 * once. What is recorded survives a kill at once, and a power cut after `flush`. Faults are warnings unless `isStrict`.
 */
export class Catalogue extends CatalogueReader {
  private readonly journal: JournalWriter | undefined;
  private readonly holds: Holds;
  private folding: Promise<void> | undefined;
  private hasWritten = false;

  constructor(data: string | undefined, options: CatalogueOptions = {}) {
    super(data, options);
    this.journal = this.folder === undefined ? undefined : new JournalWriter(this.folder);
    this.holds = new Holds(this.folder, (error) => this.report(error, 'cannot be written'));
  }

  /**
   * Notes that the file at `path` has this record, whose mode, owner and times must be the real ones.
   * `verified` are those of its copies that have just been stored, or read and found to match. `fd` saves opening it.
   */
  recordFile(path: Buffer, record: StubRecord, stat: BigIntStats, verified: Copy[] = [], fd?: number): void {
    const now = eventTime();
    const file = knownFile(path, record, stat, now, fd);
    const copies = record.copies.map((copy) => {
      const isVerified = verified.some(({ key, location }) => key === copy.key && location === copy.location);
      return copyAfter(copy, now, isVerified ? 'verified' : undefined);
    });
    this.add({ uuid: record.uuid, sha512: record.sha512, size: record.size, copies, files: [file] });
  }

  /** Notes several names of an open file at one instant, so that none can pass for the later name of another. */
  recordNames(paths: Buffer[], record: StubRecord, stat: BigIntStats, fd: number): void {
    const { uuid, sha512, size } = record;
    const now = eventTime();
    const copies = record.copies.map((copy) => copyAfter(copy, now));
    this.add({ uuid, sha512, size, copies, files: paths.map((path) => knownFile(path, record, stat, now, fd)) });
  }

  /** Notes that an inode no longer holds this content, under any of its names. */
  recordResident({ uuid }: ContentIdentity, stat: BigIntStats): void {
    const item = this.byUuid(uuid);
    const gone = eventTime();
    const files = item ? liveFiles(item).filter((file) => file.inode === inodeOf(stat)) : [];
    if (item && files.length > 0) this.add({ ...item, copies: [], files: files.map((file) => ({ ...file, gone })) });
  }

  /** Notes a check, a new copy (`verified`) or a deletion. */
  recordCopy({ uuid, sha512, size }: ContentIdentity, copy: Copy, event: CopyEvent): void {
    this.add({ uuid, sha512, size, copies: [copyAfter(copy, eventTime(), event)], files: [] });
  }

  /** Merges a piece into the item of its UUID. */
  add(piece: Item): void {
    if (this.journal === undefined) return;
    try {
      this.journal.append(piece);
      this.hasWritten = true;
      if (this.journal.bytes < JOURNAL_BYTES) return;
      this.journal.sync();
      this.journal.close();
      this.startFold();
    } catch (error) {
      this.report(error, 'cannot be written');
    }
  }

  /**
   * No object of this UUID is deleted while `action` runs. Whoever makes a file rely on an object looks for the object,
   * saves the record and calls `recordFile` within it. Calls for one UUID must not nest.
   */
  async holding<T>(uuid: string, signal: AbortSignal | undefined, action: () => Promise<T>): Promise<T> {
    const release = await this.holds.take(uuid, signal);
    try {
      return await action();
    } finally {
      release();
    }
  }

  /** Makes what was recorded durable, and visible from other machines. It also waits for a fold that is under way. */
  async flush(): Promise<void> {
    try {
      this.journal?.sync();
    } catch (error) {
      this.report(error, 'cannot be written');
    }
    await this.folding;
  }

  /** Does the merges that movers leave undone. `everything` writes every segment again, without its damaged rows. */
  async compact(options: Pick<FoldOptions, 'everything' | 'signal' | 'onProgress'> = {}): Promise<void> {
    await this.flush();
    this.journal?.close();
    if (this.folder === undefined) return;
    const onDamage = options.everything ? undefined : (path: string): void => this.reportDamage(path);
    await fold(this.folder, { ...options, wait: options.everything, onDamage });
    this.release();
  }

  async close(): Promise<void> {
    this.release();
    this.holds.close();
    await this.flush();
    try {
      this.journal?.close();
      if (this.hasWritten && isFoldDue(this.folder ?? '')) this.startFold();
    } catch (error) {
      this.report(error, 'cannot be written');
    }
    await this.folding;
  }

  protected override ownJournalWithout(hash: number): string | undefined {
    return this.journal?.nameIfWithout(hash);
  }

  private startFold(): void {
    if (this.folder === undefined) return;
    this.folding ??= fold(this.folder, { maxBytes: MOVER_MERGE_BYTES, onDamage: (path) => this.reportDamage(path) })
      .catch((error) => this.warn(error, 'cannot be folded'))
      .finally(() => {
        this.folding = undefined;
      });
  }
}

/** Every process that looks something up reads all the journals first. */
function isFoldDue(folder: string): boolean {
  const journals = listParts(folder).filter(isJournal);
  const sizes = journals.map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0);
  return journals.length > MAX_JOURNALS || sizes.reduce((sum, size) => sum + size, 0) > JOURNAL_BYTES / 2;
}

export function copyAfter({ key, location, tag, attributes }: Copy, now: number, event?: CopyEvent): KnownCopy {
  const copy: KnownCopy = { key, location, tag, attributes, stored: now };
  if (event !== undefined) copy[event] = now;
  if (event === 'verified') copy.checked = now;
  return copy;
}
