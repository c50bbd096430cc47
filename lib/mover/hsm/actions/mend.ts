import { randomUUID } from 'node:crypto';
import { type Session, warnerFor } from '../session.js';
import { hasCopiedTime, hasSeal, hasStubsBlocks } from '../stub/likeness.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { inodeOf, isOffline, realMode, type StubRecord } from '../stub/record.js';
import { finishSwitching, markWhole } from '../stub/transitions.js';
import { isFirm, type Suspicion, type Witness } from '../stub/witnesses.js';
import { examine } from './examine.js';

const EVIDENCE: Record<Witness, string> = {
  record: 'its content',
  marker: 'its marker',
  inode: 'its inode',
  'whole record': 'its size, time and holes',
  likeness: 'its size, time and seal',
};

/**
 * Makes a file's record tell the truth, whatever a tool or a killed mover has done to it.
 * Throws a WrittenToError, and changes nothing, if only a person can say what the file is.
 */
export async function mend(session: Session, file: ManagedFile, path: Buffer, signal?: AbortSignal): Promise<void> {
  const verdict = await examine(session, file, path, signal);
  if (verdict.is === 'in doubt') throw verdict.error;
  if (verdict.is === 'content') await clearSuspicion(session, file, path, verdict.suspicion);
  if (verdict.is === 'stub') {
    const isWatched = await session.isWatched(path);
    await session.catalogue.holding(verdict.record.uuid, signal, async () => {
      const mtime = String(file.stat().mtimeNs);
      const record = file.save({ ...file.withLiveOwner(verdict.record), mtime });
      if (isWatched) file.mark(record);
      else file.seal(record);
      session.catalogue.recordFile(path, record, file.stat());
    });
    const evidence = EVIDENCE[verdict.suspicion.witness];
    warnerFor(
      session,
      path,
    )(`it is a stub that had lost its record. It was recognised by ${evidence}, and has it back.`);
  }
  if (verdict.is === 'as recorded' && file.record?.phase === 'migrated') {
    // It has only been touched. Copies that are made of it from here on will have this time.
    const mtime = String(file.stat().mtimeNs);
    if (mtime !== file.record.mtime) file.save({ ...file.record, mtime });
  }
  if (file.record?.phase === 'switching') {
    await finishSwitching(file);
    noteFile(session, file, path);
  }
}

/** Tells the catalogue what the file's record says, unless it knows. */
export function noteFile({ catalogue }: Session, file: ManagedFile, path: Buffer): void {
  if (file.record === undefined) return;
  const stat = file.stat();
  const offline = isOffline(file.record);
  const record = offline ? file.withLiveOwner(file.record) : file.record;
  const [known] = catalogue.byInode(inodeOf(stat));
  const isKnown =
    known?.item.uuid === record.uuid &&
    known.file.gone === undefined &&
    (known.file.state === 'migrated') === offline &&
    (['mode', 'uid', 'gid', 'mtime'] as const).every((field) => known.file[field] === record[field]);
  if (!isKnown) catalogue.recordFile(path, record, stat);
}

/** Takes what a file holds for its content, because a person says so. `stub` is what it was, if that is known. */
export async function keepContent(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  stub: StubRecord | undefined,
): Promise<void> {
  const stat = file.stat();
  const former = stub ?? unknownStub(file, path);
  const live = file.withLiveOwner(former);
  const isOriginal = former.inode === inodeOf(stat);
  // With the file's own inode, size and time, this record vouches for the file until it is next written.
  await markWhole(file, {
    ...live,
    inode: inodeOf(stat),
    size: Number(stat.size),
    mtime: String(stat.mtimeNs),
    mode: live.mode & ~0o6000,
    capability: undefined,
    copies: isOriginal ? live.copies : [],
    stale: true,
  });
  if (stub) noteResident(session, file, path, stub);
}

function unknownStub(file: ManagedFile, path: Buffer): StubRecord {
  const { stat, markers } = file.marks(path);
  return {
    version: 1,
    phase: 'migrated',
    uuid: randomUUID(),
    sha512: '0'.repeat(128),
    size: Number(stat.size),
    mtime: String(stat.mtimeNs),
    atime: String(stat.atimeNs),
    mode: markers[0]?.mode ?? Number(stat.mode) & 0o7777,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    inode: '',
    kept: 0,
    copies: [],
  };
}

/** Takes the marks of a stub off a file that holds content. */
async function clearSuspicion(session: Session, file: ManagedFile, path: Buffer, suspicion?: Suspicion): Promise<void> {
  const { stat, record, markers } = file.marks(path);
  if (suspicion && !isFirm(suspicion)) {
    // Scans do not compare content, and would name it for ever.
    const looksFreed = suspicion.isDoubtful || hasSeal(stat) || hasStubsBlocks(stat, suspicion.record.kept);
    if (looksFreed && record === undefined)
      file.save({ ...unknownStub(file, path), phase: 'premigrated', inode: inodeOf(stat), stale: true });
    else if (looksFreed && record?.uuid === suspicion.record.uuid) noteFile(session, file, path);
    if (markers.length === 0) return;
  }
  // tar sets the marker before it writes the first byte, and the time after the last.
  if (stat.size === 0n && suspicion?.witness === 'marker' && !hasCopiedTime(stat)) return;
  const saved = suspicion?.record.mode ?? markers[0]?.mode;
  if (hasSeal(stat) && saved !== undefined) file.chmod(realMode(saved, Number(stat.mode)) & ~0o6000);
  if (record && isOffline(record)) file.forget();
  file.setMarker(undefined);
  await file.sync();
  const [known] = session.catalogue.byInode(inodeOf(stat));
  if (suspicion && known?.file.state === 'migrated') noteResident(session, file, path, suspicion.record);
  if (markers.length > 0) warnerFor(session, path)("it holds content of its own, so a stub's marks were taken off it.");
}

function noteResident({ catalogue }: Session, file: ManagedFile, path: Buffer, stub: StubRecord): void {
  const stat = file.stat();
  // The inode's newest entry must not call it a stub, as a stub that has left the scanned tree is `gone` too.
  catalogue.recordFile(path, { ...stub, phase: 'premigrated' }, stat);
  catalogue.recordResident(stub, stat);
}
