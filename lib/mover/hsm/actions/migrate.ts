import { fstatSync, realpathSync } from 'node:fs';
import { InputError, unlessMissing } from '../../../base/errors.js';
import { nameToText } from '../../../base/text/names.js';
import { type ByteString, isWithin, toBuffer, toByteString } from '../bytes.js';
import { keyClashMessage } from '../config/cross-checks.js';
import { keepsEverything, rootOf, type StubSizes, serves, stubSizeFor } from '../config/naming.js';
import type { NgeneaConfig } from '../config/types.js';
import { leaseBlindness, requireOneMachine, sharingRisk } from '../consent.js';
import { hasBlocksAfter } from '../content/zeros.js';
import { checkExpected, type Expected, type FileRequest, type Outcome, type Result, skip } from '../outcome.js';
import { type BatchOptions, requireStubConsent, runBatch, type Session, warnerFor, withLiveFile } from '../session.js';
import { Guard, openedMeanwhile } from '../stub/guard.js';
import { hasSeal } from '../stub/likeness.js';
import { type ManagedFile, withManagedFile } from '../stub/managed-file.js';
import { isOffline, isSealed, type StubRecord } from '../stub/record.js';
import { freeContent, inspectStub, isBlankStub, markBlank } from '../stub/transitions.js';
import { type Copied, copyOut } from './copy-out.js';
import { refill } from './fetch.js';
import { mend, noteFile } from './mend.js';
import { NoteKeeper, noTarget } from './save-notes.js';

export interface MigrateOptions extends BatchOptions, StubSizes {}

const FILES_AT_ONCE = 64;

export async function migrateFiles(
  session: Session,
  requests: readonly FileRequest[],
  options: MigrateOptions,
): Promise<Outcome[]> {
  const { config, endpoints } = session;
  const wanted = endpoints.map(({ config: { service } }) => {
    // A BlackPearl plans its tapes by the job, so it gets whole batches.
    if (service.type === 'BlackPearl') return config.batchSize;
    return service.type === 'FS' ? 0 : 2 * service.uploadThreads;
  });
  const width = Math.min(config.batchSize, Math.max(FILES_AT_ONCE, ...wanted));
  const migration = new Migration(session, options);
  const outcomes = await runBatch(requests, width, options, (path, expected) => migration.run(path, expected));
  await session.catalogue.flush();
  return outcomes;
}

class Migration {
  private readonly notes: NoteKeeper;
  private readonly vital: ByteString[];
  private readonly localDevices = new Set<bigint>();

  constructor(
    private readonly session: Session,
    private readonly options: MigrateOptions,
  ) {
    this.notes = new NoteKeeper(session, options.signal);
    this.vital = vitalPaths(session.config);
  }

  run(path: Buffer, expected?: Expected): Promise<Result> {
    return withLiveFile(path, async (pinned) => {
      const stat = fstatSync(pinned, { bigint: true });
      if (this.vital.some((vital) => isWithin(toByteString(path), vital))) {
        throw skip(
          'special',
          "it is one of a target's own objects or a part of the configuration, which recalls need.",
        );
      }
      if (stat.isDirectory() || stat.isSymbolicLink()) {
        checkExpected(stat, { inode: expected?.inode });
        return this.notes.saveNamed(path, pinned, stat);
      }
      if (!stat.isFile()) throw skip('special', 'it is not a regular file.');
      this.checkTargets(path);
      return withManagedFile(pinned, { signal: this.options.signal, stat }, (file) =>
        this.migrate(path, file, expected),
      );
    });
  }

  private checkTargets(path: Buffer): void {
    if (!this.session.endpoints.some(({ config }) => serves(config, path))) throw noTarget();
    const targets = this.session.config.targets.filter((target) => serves(target, path));
    for (const target of targets) {
      const twin = targets.find((other) => other !== target && other.storageKey === target.storageKey);
      if (twin) throw new InputError(keyClashMessage(target, twin, nameToText(path)));
    }
  }

  private async migrate(path: Buffer, file: ManagedFile, expected?: Expected): Promise<Result> {
    // A killed mover may have moved the times, so only the identity of its file is checked.
    const wasUnfinished = file.record?.phase === 'partial';
    const found = file.stat();
    checkExpected(found, wasUnfinished ? { inode: expected?.inode } : expected);
    await mend(this.session, file, path, this.options.signal);
    if (file.record && isOffline(file.record)) await this.finishStub(path, file, file.record);
    if (file.record && isOffline(file.record)) {
      await this.notes.saveAround(path, file.fd, file.record);
      return {
        status: wasUnfinished ? 'done' : 'unchanged',
        state: 'migrated',
        bytes: wasUnfinished ? file.record.size : 0,
      };
    }
    const stubSize = stubSizeFor(this.session.config, path, this.options);
    const kept = keepsEverything(stubSize, Number(found.size)) ? undefined : stubSize;
    if (kept !== undefined) {
      this.requireOneMachine(path, found.dev);
      await requireStubConsent(this.session, path);
    }
    const guard = new Guard(file, path, this.options.signal);
    try {
      checkExpected(guard.stat, wasUnfinished ? {} : expected);
      return await this.copyAndFree(path, file, guard, kept);
    } catch (error) {
      throw guard.signal.aborted ? guard.signal.reason : error;
    } finally {
      guard.end();
    }
  }

  private requireOneMachine(path: Buffer, device: bigint): void {
    if (this.localDevices.has(device)) return;
    if (leaseBlindness(path) === undefined) this.localDevices.add(device);
    else requireOneMachine(this.session, path);
  }

  /** A stub is never uploaded, as that would store zeros. This only finishes what a killed mover or a tool left. */
  private async finishStub(path: Buffer, file: ManagedFile, record: StubRecord): Promise<void> {
    const { signal } = this.options;
    const isAsLeft = record.phase === 'migrated' && !hasBlocksAfter(file.fd, record.kept);
    if (!isAsLeft && (await inspectStub(file, record, signal)) !== 'blank') {
      await refill(this.session, file, path, record, { signal, warn: warnerFor(this.session, path) });
      return;
    }
    const stub = file.withLiveOwner(record.phase === 'partial' ? await markBlank(file, record) : record);
    const { stat, markers } = file.marks(path);
    const mode = Number(stat.mode) & 0o7777;
    if (mode && (isSealed(mode) || !(await this.session.isWatched(path)))) file.seal(file.save(stub));
    else if (markers.length !== 1) file.mark(stub);
    if (!isAsLeft && record.phase === 'migrated') await this.freeZeros(path, file, stub);
    noteFile(this.session, file, path);
  }

  /** A restored backup has a stub's zeros written out. A watcher's events would break the lease, so there they stay. */
  private async freeZeros(path: Buffer, file: ManagedFile, stub: StubRecord): Promise<void> {
    if (!hasSeal(file.stat()) || sharingRisk(path, this.session.singleMachineTrees)) return;
    const guard = new Guard(file, path, this.options.signal);
    try {
      if (!guard.hasLease || !(await isBlankStub(file, stub, guard.signal))) return;
      guard.check();
      guard.keepOpenersWaiting();
      await markBlank(file, file.save({ ...stub, unsealed: undefined, phase: 'partial' }));
    } finally {
      guard.end();
    }
  }

  private async copyAndFree(path: Buffer, file: ManagedFile, guard: Guard, kept: number | undefined): Promise<Result> {
    if (kept !== undefined && !guard.hasLease) {
      throw new InputError(
        'its file system grants no leases, so nobody can tell whether it is open. Only premigrate there.',
      );
    }
    return copyOut(this.session, { path, file, guard, isLastChance: kept !== undefined }, async (copied) => {
      const { record, isNew } = copied;
      // Where some targets are enough, one in trouble holds no file up.
      await this.notes.saveAround(path, file.fd, record, this.session.config.minCopies === 0);
      if (kept === undefined)
        return { status: isNew ? 'done' : 'unchanged', state: 'premigrated', bytes: isNew ? record.size : 0 };
      await this.free(path, file, guard, copied, kept);
      return { status: 'done', state: 'migrated', bytes: record.size };
    });
  }

  private async free(path: Buffer, file: ManagedFile, guard: Guard, copied: Copied, kept: number): Promise<void> {
    guard.check();
    guard.keepOpenersWaiting();
    await freeContent(file, copied.record, kept, (stub) => {
      this.session.catalogue.recordFile(path, stub, guard.checkContent(), copied.verified, file.fd);
    });
    if (!guard.isWanted || !file.record) return;
    // Someone got past the seal at the last instant. The lease holds them back while the content returns.
    await refill(this.session, file, path, file.record, { warn: warnerFor(this.session, path) });
    throw openedMeanwhile();
  }
}

/** What recalls themselves read: the configuration, and the objects of file system targets. */
function vitalPaths({ files, targets }: NgeneaConfig): ByteString[] {
  const folders = targets.flatMap((target) => {
    if (target.service.type !== 'FS') return [];
    const roots = [
      rootOf(target, target.store),
      rootOf(target, target.retrieve),
      toByteString(target.service.shadowStore),
    ];
    return roots.filter((root) => /^\/./.test(root));
  });
  return [...files.map(toByteString), ...folders].map(
    (path) => unlessMissing(() => realpathSync.native(toBuffer(path), 'latin1')) ?? path,
  );
}
