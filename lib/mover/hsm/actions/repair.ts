import { fstatSync, ftruncateSync, lstatSync } from 'node:fs';
import { mapParallel } from '../../../base/parallel.js';
import { recordOf } from '../../catalogue/item.js';
import { requireOneMachine } from '../consent.js';
import { hashRange } from '../content/digest.js';
import { type Result, resultOfError } from '../outcome.js';
import { hashObject } from '../remote/objects.js';
import { summarize } from '../scan-state.js';
import { type BatchOptions, requireStubConsent, type Session, warnerFor, withLiveFile } from '../session.js';
import { requireUnopened } from '../stub/guard.js';
import { type ManagedFile, withManagedFile } from '../stub/managed-file.js';
import { DamagedRecord, inodeOf, isOffline, type StubRecord } from '../stub/record.js';
import { isBlankStub, markBlank, markWhole } from '../stub/transitions.js';
import { walk } from '../walk.js';
import { findSuspicion, unsafeToFill } from './examine.js';
import { corrupt, fromFirstGood, refill, sourcesOf } from './fetch.js';

export interface RepairOptions {
  as: 'stub' | 'premigrated';
  signal?: AbortSignal;
}

/**
 * Gives the file at `path` the content that was migrated from it, whatever it is called and whatever has been written
 * to it since. The inode stays, so every hard link is repaired. Nothing is discarded until a copy has been read and
 * found good. Gives undefined, and does nothing, if there is no such file or nothing says which content is its own.
 */
export async function repairInPlace(
  session: Session,
  path: Buffer,
  options: RepairOptions,
): Promise<Result | undefined> {
  if (!isFile(path)) return undefined;
  return withLiveFile(path, (pinned) => {
    if (!fstatSync(pinned).isFile()) return Promise.resolve(undefined);
    return withManagedFile(pinned, { signal: options.signal, isRepair: true }, (file) =>
      repairFile(session, file, path, options),
    );
  });
}

/** As `repairInPlace`, for a mover that has the file. */
export async function repairFile(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  options: RepairOptions,
): Promise<Result | undefined> {
  const record = await identityOf(session, file, path, options.signal);
  return record && repair(session, file, path, record, options);
}

/** Repairs those of `paths` that have an identity, and gives the others. */
export async function repairFiles(
  session: Session,
  paths: readonly Buffer[],
  options: RepairOptions & BatchOptions,
): Promise<Buffer[]> {
  const others = await mapParallel(paths, session.config.recallLocks, async (path) => {
    const result = await repairInPlace(session, path, options).catch((error) => resultOfError(error, options.signal));
    if (result) options.onOutcome?.({ path, ...result });
    return result ? [] : [path];
  });
  return others.flat();
}

/** Repairs the stubs that a rebuild by name misses because they have been renamed, if they need it. */
export async function repairStubsBelow(
  session: Session,
  folders: readonly Buffer[],
  options: RepairOptions & BatchOptions,
): Promise<void> {
  const onError = (path: Buffer, error: unknown): void => options.onOutcome?.({ path, ...resultOfError(error) });
  const needsRepair = (path: Buffer): boolean => {
    try {
      const summary = summarize(path, 0, session.catalogue);
      return summary?.condition !== undefined || (options.as === 'premigrated' && summary?.state === 'migrated');
    } catch (error) {
      return error instanceof DamagedRecord;
    }
  };
  for (const folder of folders) {
    for (const path of walk(folder, onError)) {
      if (options.signal?.aborted) return;
      if (!path.equals(folder) && needsRepair(path)) await repairFiles(session, [path], options);
    }
  }
}

function isFile(path: Buffer): boolean {
  try {
    return lstatSync(path).isFile();
  } catch {
    // A rebuild by name says what is wrong with the path.
    return false;
  }
}

async function identityOf(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  signal?: AbortSignal,
): Promise<StubRecord | undefined> {
  const marks = file.marks(path);
  const suspicion = await findSuspicion(session, file, marks, signal);
  if (suspicion?.isUnsafe) throw unsafeToFill(suspicion.record);
  if (suspicion) return file.withLiveOwner(suspicion.record);
  const [known] = session.catalogue.byInode(inodeOf(marks.stat));
  const record = file.record?.copies.length ? file.record : known && recordOf(known);
  // This is no stub, so its mode is meant.
  return record && file.withLiveOwner({ ...record, unsealed: record.phase !== 'switching' });
}

async function repair(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  identity: StubRecord,
  { as, signal }: RepairOptions,
): Promise<Result> {
  const isStubWanted = as === 'stub' && identity.size > 0;
  if (isStubWanted) await requireStubConsent(session, path);
  const fetching = { signal, warn: warnerFor(session, path) };
  const record = { ...identity, stale: undefined, deleting: undefined, unsealed: undefined };
  return session.catalogue.holding(record.uuid, signal, async (): Promise<Result> => {
    const found = await inspect(file, record, signal);
    if (found === 'whole' && !isStubWanted) {
      const isAsRecorded = file.record?.phase === 'premigrated' && String(file.stat().mtimeNs) === record.mtime;
      file.restoreTimes(record);
      await file.sync();
      session.catalogue.recordFile(path, await markWhole(file, record), file.stat());
      return {
        status: isAsRecorded ? 'unchanged' : 'done',
        state: 'premigrated',
        bytes: isAsRecorded ? 0 : record.size,
      };
    }
    if (found === 'blank') file.seal(file.save({ ...record, phase: 'partial' }));
    else {
      if (isStubWanted) requireOneMachine(session, path);
      await fromFirstGood(sourcesOf(session, record), record.size, fetching, async ({ endpoint, key }) => {
        if ((await hashObject(await endpoint.target(), key, record.size, signal)) !== record.sha512) throw corrupt(key);
      });
      await discardContent(session, file, path, record);
    }
    const stub = await markBlank(file, file.record ?? record);
    session.catalogue.recordFile(path, stub, file.stat());
    if (!isStubWanted) await refill(session, file, path, stub, fetching);
    return { status: 'done', state: isStubWanted ? 'migrated' : 'premigrated', bytes: record.size };
  });
}

async function inspect(
  file: ManagedFile,
  record: StubRecord,
  signal?: AbortSignal,
): Promise<'blank' | 'whole' | 'written'> {
  if (Number(file.stat().size) !== record.size) return 'written';
  if (isOffline(record) && record.size > 0 && (await isBlankStub(file, record, signal))) return 'blank';
  return (await hashRange(file.fd, record.size, signal)) === record.sha512 ? 'whole' : 'written';
}

/** Killed at any step, it leaves a stub that has been written to, or a blank one. */
async function discardContent(session: Session, file: ManagedFile, path: Buffer, record: StubRecord): Promise<void> {
  // A watcher marks the file when it is asked.
  await session.isWatched(path);
  await requireUnopened(file);
  file.seal(file.save({ ...record, phase: 'partial', kept: 0, keptSha512: undefined }));
  await file.sync();
  ftruncateSync(file.fd, record.size);
}
