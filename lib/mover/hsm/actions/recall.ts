import { fstatSync, lstatSync } from 'node:fs';
import { errorCode, InputError } from '../../../base/errors.js';
import { currentPath, descriptorPath } from '../../../base/posix/pin.js';
import { listXattrs } from '../../../base/posix/xattr.js';
import { type ByteString, toText } from '../bytes.js';
import { SHARED_OBJECT_WARNING } from '../config/cross-checks.js';
import {
  checkExpected,
  type Expected,
  type FileRequest,
  type Outcome,
  partly,
  type Result,
  reasonOf,
  Stop,
} from '../outcome.js';
import { summarize } from '../scan-state.js';
import {
  attempt,
  type BatchOptions,
  checkGoAhead,
  pathOf,
  runBatch,
  type Session,
  warnerFor,
  withLiveFile,
} from '../session.js';
import { endsInZeros } from '../stub/glance.js';
import { type ManagedFile, recordAt, withManagedFile } from '../stub/managed-file.js';
import {
  findMarkers,
  inodeOf,
  isOffline,
  ownersStub,
  readRecord,
  recordName,
  type StubRecord,
  stateOf,
} from '../stub/record.js';
import { WrittenToError } from '../stub/transitions.js';
import { refuseVendorFile } from '../stub/vendor.js';
import { suspicionOf } from '../stub/witnesses.js';
import type { RecallPriority } from '../targets/target.js';
import { type DeleteChecks, deleteCopies, forceDelete, presumedSources, recordedSources } from './delete-remote.js';
import { findSuspicion, isUnaccounted, MayBeStubError } from './examine.js';
import { refill, type Source } from './fetch.js';
import { keepContent, mend, noteFile } from './mend.js';
import { repairFile } from './repair.js';
import { TapeQueue } from './tape-queue.js';

export interface RecallOptions extends BatchOptions {
  /** True deletes every object of the file, false none. Otherwise each target's DeleteOnRecall decides. */
  deleteRemote?: boolean;
  /** For objects that must first be restored from cold storage. */
  priority?: RecallPriority;
  /** For a caller that asks again: how long to wait for a tape before its files are reported as waiting. */
  tapeWaitMs?: number;
}

/** What only a person at `ngrecall` may ask for. */
export interface Overrides extends DeleteChecks {
  /** Also deletes the objects of files that do not exist. */
  force?: boolean;
  /** Takes a stub that has been written to as the file's new content. */
  keepLocal?: boolean;
  /** Discards what has been written to a stub. */
  overwriteLocal?: boolean;
  /** The files were found by a walk, and not named one by one. */
  recursive?: boolean;
  /** Deletes only this copy. */
  location?: ByteString;
  updateAtime?: boolean;
  updateMtime?: boolean;
}

export async function recallFiles(
  session: Session,
  requests: readonly FileRequest[],
  options: RecallOptions & Overrides,
): Promise<Outcome[]> {
  const { batchSize, recallLocks } = session.config;
  const recall = new Recall(session, options, requests);
  const { signal, priority, tapeWaitMs } = options;
  const tapes = new TapeQueue(session, requests, { signal, priority, patienceMs: tapeWaitMs });
  // Files that wait for a tape hold nothing open, so all can wait at once.
  const width = tapes.isEmpty ? Math.min(batchSize, recallLocks) : requests.length;
  const outcomes = await runBatch(requests, width, options, (path, expected) =>
    tapes.inTurn(path, (isFirstCold) => recall.byPath(path, expected, isFirstCold)),
  );
  await session.catalogue.flush();
  return outcomes;
}

export function recallOpenFile(session: Session, fd: number, options: RecallOptions): Promise<Outcome> {
  const path = currentPath(fd);
  return attempt(path, options.signal, () => new Recall(session, options, []).byInode(path, fd, true));
}

class Recall {
  /** The UUIDs of stubs in this batch that are copies. Their originals keep their objects. */
  private readonly copied: Set<string>;
  /** The files whose first copy is taking too long to come from tape. */
  private readonly overdue = new WeakSet<Buffer>();

  constructor(
    private readonly session: Session,
    private readonly options: RecallOptions & Overrides,
    requests: readonly FileRequest[],
  ) {
    const mayDelete = options.deleteRemote ?? session.endpoints.some(({ config }) => config.deleteOnRecall);
    this.copied = new Set(
      mayDelete && !options.skipUuidCheck ? requests.flatMap((request) => copiedUuid(pathOf(request)) ?? []) : [],
    );
  }

  async byPath(path: Buffer, expected: Expected | undefined, isFirstCold: boolean): Promise<Result> {
    // It may have waited long for its turn.
    checkGoAhead(this.options);
    if (isFirstCold) this.overdue.add(path);
    try {
      return await withLiveFile(path, (pinned) => this.byInode(path, pinned, false, expected));
    } catch (error) {
      if (!(error instanceof Stop && error.result.cause === 'missing' && this.options.deleteRemote)) throw error;
      if (!this.options.force)
        throw new InputError('no such file. To delete the object of a file that is gone, add --force.');
      return this.deleteForMissing(path);
    }
  }

  async byInode(path: Buffer, fd: number, isOpen: boolean, expected?: Expected): Promise<Result> {
    const stat = fstatSync(fd, { bigint: true });
    if (!stat.isFile()) return { status: 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
    const names = listXattrs(descriptorPath(fd));
    const record = names.includes(recordName()) ? peek(descriptorPath(fd)) : undefined;
    const look = (): boolean | undefined => endsInZeros(descriptorPath(fd), stat);
    const marks = { path, stat, record, markers: findMarkers(names), endsInZeros: look };
    const isSettled = !names.includes(recordName()) || (record?.phase === 'premigrated' && !record.deleting);
    const isPlain = isSettled && marks.markers.length === 0 && !this.options.deleteRemote;
    const leaveAlone = async (): Promise<Result> => {
      await refuseVendorFile(fd, stat.dev, names);
      checkExpected(stat, expected);
      return { status: 'unchanged', state: stateOf(record, stat), bytes: 0 };
    };
    const { catalogue } = this.session;
    const looksMigrated = (): boolean => summarize(descriptorPath(fd), 0, catalogue)?.state === 'migrated';
    const isSuspect = (): boolean =>
      suspicionOf(marks, catalogue) !== undefined ||
      isUnaccounted(this.session, marks) ||
      ownersStub(descriptorPath(fd), names, stat) !== undefined;
    // There is nothing to do, so the file is not opened.
    if (isPlain && !isSuspect()) return leaveAlone();
    let wasOpened = false;
    try {
      return await withManagedFile(fd, { signal: this.options.signal, isOpen }, (file) => {
        wasOpened = true;
        return this.recall(path, file, expected);
      });
    } catch (error) {
      // A sparse file that is in use, or that is someone else's, is no failed recall.
      if (isPlain && !wasOpened && !this.options.signal?.aborted && !looksMigrated()) return leaveAlone();
      throw error;
    }
  }

  private async recall(path: Buffer, file: ManagedFile, expected?: Expected): Promise<Result> {
    checkExpected(file.stat(), file.record?.phase === 'partial' ? { inode: expected?.inode } : expected);
    let stub: StubRecord | undefined;
    try {
      await mend(this.session, file, path, this.options.signal);
      stub = file.record && isOffline(file.record) ? file.record : undefined;
      if (stub) await this.bringBack(path, file, stub);
    } catch (error) {
      if (!(error instanceof WrittenToError)) throw error;
      if (this.options.keepLocal) return this.keepLocal(path, file, error);
      if (!this.options.overwriteLocal) throw error;
      if (!(await repairFile(this.session, file, path, { as: 'premigrated', signal: this.options.signal })))
        throw error;
      stub = file.record;
    }
    let deleted: number;
    try {
      deleted = await this.deleteAsAsked(path, file, stub !== undefined);
    } catch (error) {
      const reason = `its remote copy was not deleted: ${reasonOf(error)}`;
      throw stub ? partly(`it was recalled, but ${reason}`) : new Error(reason);
    }
    return {
      status: stub || deleted > 0 ? 'done' : 'unchanged',
      state: stateOf(file.record, file.stat()),
      bytes: stub?.size ?? 0,
    };
  }

  private async bringBack(path: Buffer, file: ManagedFile, stub: StubRecord): Promise<void> {
    const { signal, priority, deleteRemote, updateAtime, updateMtime } = this.options;
    const deleting = deleteRemote === undefined && this.dueForDeletion(stub).length > 0;
    try {
      const record = await refill(
        this.session,
        file,
        path,
        { ...stub, deleting: deleting || undefined },
        { signal, priority, isFirstCold: this.overdue.has(path), warn: warnerFor(this.session, path) },
      );
      if (!updateAtime && !updateMtime) return;
      const now = `${Date.now()}000000`;
      file.restoreTimes(
        file.save({ ...record, atime: updateAtime ? now : record.atime, mtime: updateMtime ? now : record.mtime }),
      );
      noteFile(this.session, file, path);
    } catch (error) {
      if (error instanceof WrittenToError || !/is missing/.test(reasonOf(error))) throw error;
      const deleted = this.session.catalogue.byUuid(stub.uuid)?.copies.find((copy) => copy.deleted)?.deleted;
      const history = deleted
        ? ` It was deleted on ${new Date(deleted).toISOString().slice(0, 10)}, by ilm gc or --delete-remote, when no stub in sight needed it.`
        : '';
      if (stub.inode === inodeOf(file.stat())) throw new Error(`${reasonOf(error)}${history}`, { cause: error });
      throw new Error(`${reasonOf(error)}${history} This file is a copy of a stub, and ${SHARED_OBJECT_WARNING}`, {
        cause: error,
      });
    }
  }

  private async keepLocal(path: Buffer, file: ManagedFile, refusal: WrittenToError): Promise<Result> {
    if (refusal instanceof MayBeStubError && this.options.recursive)
      throw new InputError(`${refusal.message} For that, name the file: -r keeps only what has been written.`);
    const suspicion = await findSuspicion(this.session, file, file.marks(path), this.options.signal);
    await keepContent(this.session, file, path, suspicion?.record);
    const [copy] = suspicion?.record.copies ?? [];
    const whereabouts = copy ? ` The migrated content is still at ${toText(copy.location)}.` : '';
    warnerFor(this.session, path)(`it is kept as it is, with zeros wherever nobody has written.${whereabouts}`);
    return { status: 'done', state: 'resident', bytes: 0 };
  }

  /** The catalogue may have missed a recall that was killed, and the record that proves it is about to go. */
  private noteWhole(path: Buffer, file: ManagedFile): void {
    if (stateOf(file.record, file.stat()) === 'premigrated') noteFile(this.session, file, path);
  }

  private dueForDeletion({ copies }: StubRecord): Source[] {
    return recordedSources(this.session, copies).filter(({ endpoint }) => endpoint.config.deleteOnRecall);
  }

  private async deleteAsAsked(path: Buffer, file: ManagedFile, isVerified: boolean): Promise<number> {
    const { deleteRemote, location, signal } = this.options;
    const { record } = file;
    const isCopied = record !== undefined && this.copied.has(record.uuid);
    if (deleteRemote) {
      if (isCopied)
        throw new InputError(
          'a stub and a copy of it are both being recalled. Recall both first, then delete the object.',
        );
      const sources = record ? recordedSources(this.session, record.copies) : presumedSources(this.session, path);
      const chosen = sources.filter(({ copy }) => location === undefined || copy.location === location);
      if (location !== undefined && chosen.length === 0)
        throw new InputError('that is not its current copy. Add --force to delete it anyway.');
      this.noteWhole(path, file);
      return deleteCopies(this.session, file, chosen, isVerified, this.options);
    }
    if (!record?.deleting) return 0;
    const isShared = isCopied || record.rebuilt || record.inode !== inodeOf(file.stat());
    if (isShared)
      warnerFor(
        this.session,
        path,
      )('DeleteOnRecall kept its object, which another stub may need: one is a copy, or was rebuilt.');
    const isDue = !isShared && deleteRemote === undefined && stateOf(record, file.stat()) === 'premigrated';
    const onShared = (reason: string): void =>
      warnerFor(this.session, path)(`DeleteOnRecall kept its object: ${reason}`);
    const due = this.dueForDeletion(record);
    if (isDue) this.noteWhole(path, file);
    const deleted = isDue ? await deleteCopies(this.session, file, due, isVerified, { signal, onShared }) : 0;
    if (file.record) file.save({ ...file.record, deleting: undefined });
    return deleted;
  }

  private async deleteForMissing(path: Buffer): Promise<Result> {
    let deleted = 0;
    for (const { endpoint, key } of presumedSources(this.session, path)) {
      try {
        if (await forceDelete(this.session, endpoint, key, this.options.signal)) deleted++;
      } catch (error) {
        throw new Error(endpoint.explain(error));
      }
    }
    if (deleted === 0) throw new InputError('there is neither such a file nor an object of its name. See ilm ngscan.');
    return { status: 'done', bytes: 0 };
  }
}

/** Reads a record without claiming the file. Undefined if it is sealed against its owner. */
function peek(file: string): StubRecord | undefined {
  try {
    return readRecord(file);
  } catch (error) {
    if (errorCode(error) === 'EACCES') return undefined;
    throw error;
  }
}

function copiedUuid(path: Buffer): string | undefined {
  try {
    const record = recordAt(path);
    return record && isOffline(record) && record.inode !== inodeOf(lstatSync(path, { bigint: true }))
      ? record.uuid
      : undefined;
  } catch {
    // Whatever is wrong with this file is reported when its turn comes.
    return undefined;
  }
}
