import { createHash } from 'node:crypto';
import { hashRange } from '../content/digest.js';
import { endOfData, hasBlocksAfter, isZeroAt, readsAsZeros, showsHole } from '../content/zeros.js';
import { Stop } from '../outcome.js';
import type { Session } from '../session.js';
import { allocatedBytes, hasSeal, mayHaveHole } from '../stub/likeness.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { inodeOf, type StubRecord } from '../stub/record.js';
import { isBlankStub, WRITTEN_REMEDY, WrittenToError, writtenTo } from '../stub/transitions.js';
import { isFirm, isVouchedFor, type Marks, type Suspicion, strayMarkers, suspicionOf } from '../stub/witnesses.js';
import { fromFirstGood, sourcesOf } from './fetch.js';
import { askObjects } from './object-witness.js';

/** Nobody is known to have written to the file, so its zeros may be all that it holds. */
export class MayBeStubError extends WrittenToError {}

export type Verdict =
  /** Its own record, or the lack of one, tells the truth. */
  | { is: 'as recorded' }
  /** A stub that has lost its record, which is this one. */
  | { is: 'stub'; suspicion: Suspicion; record: StubRecord }
  /** It holds content of its own, whatever a witness says. */
  | { is: 'content'; suspicion?: Suspicion }
  /** Only a person can say. */
  | { is: 'in doubt'; suspicion?: Suspicion; error: WrittenToError };

/** Says what a file is, by holding its witnesses against its content. Changes nothing. */
export async function examine(
  session: Session,
  file: ManagedFile,
  path: Buffer,
  signal?: AbortSignal,
): Promise<Verdict> {
  const marks = file.marks(path);
  const suspicion = await findSuspicion(session, file, marks, signal);
  if (suspicion === undefined) return examineUnknown(file, marks, signal);
  const { witness, record, fits, isDoubtful } = suspicion;
  if (witness === 'record') {
    const isUntouched = fits && hasBlocksUpTo(file, marks, record.kept);
    if (record.phase === 'partial' || isUntouched) return { is: 'as recorded' };
  } else if (!isFirm(suspicion) && !(await endsInZero(file, marks))) return { is: 'content', suspicion };

  const size = Number(marks.stat.size);
  const isSameSize = size === record.size;
  const isBlank = isSameSize && (await isBlankStub(file, record, signal));
  // Zeros that take up blocks were written by someone. A mere touch leaves the holes.
  const isUnwritten = isBlank && !isDoubtful && (fits || !hasBlocksAfter(file.fd, record.kept));
  if (isUnwritten && witness === 'record') return { is: 'as recorded' };
  if (isUnwritten && isFirm(suspicion)) return asStub(suspicion, record);
  if (isSameSize && (await hashRange(file.fd, size, signal)) === record.sha512)
    return witness === 'record' ? { is: 'as recorded' } : { is: 'content', suspicion };

  const isOriginal = record.inode === inodeOf(marks.stat);
  if (witness === 'record' && (isOriginal || size === 0)) {
    // rsync may have put back the record of a day on which the stub kept more, or less.
    const actual = fits && size > 0 ? await withHead(session, file, record, signal) : undefined;
    return actual ? asStub(suspicion, actual) : { is: 'in doubt', suspicion, error: writtenTo() };
  }
  const mayHaveHead = isSameSize && !isBlank && (fits || hasSeal(marks.stat));
  const stub = isBlank ? record : mayHaveHead ? await withHead(session, file, record, signal) : undefined;
  if (stub && !isFirm(suspicion)) {
    const isZeroedByOwner = isOriginal && !hasSeal(marks.stat) && hasBlocksAfter(file.fd, stub.kept);
    return isZeroedByOwner ? { is: 'content', suspicion } : asStub(suspicion, stub);
  }
  if (stub && !isBlank) return asStub(suspicion, stub);
  // A marker does not say how much its stub kept, and another stub may have been copied over this one.
  const holeStart = witness === 'marker' || isDoubtful ? 0 : record.kept;
  if (isFirm(suspicion) && (await showsHole(file.fd, holeStart, Math.min(size, record.size), signal)))
    return { is: 'in doubt', suspicion, error: writtenTo() };
  return { is: 'content', suspicion };
}

/** The stub that a file may be, by any of the four witnesses. The targets are asked last, and seldom. */
export async function findSuspicion(
  session: Session,
  file: ManagedFile,
  marks: Marks,
  signal?: AbortSignal,
): Promise<Suspicion | undefined> {
  const suspicion = suspicionOf(marks, session.catalogue);
  if (suspicion !== undefined || marks.stat.size === 0n) return suspicion;
  const isWorthAsking =
    strayMarkers(marks).length > 0 || (isUnaccounted(session, marks) && (await endsInZero(file, marks)));
  return isWorthAsking ? askObjects(session, marks, file.fd, signal) : undefined;
}

/** Whether a file is sealed or has a hole, and no mover is known to have seen it whole. */
export function isUnaccounted({ catalogue }: Session, marks: Marks): boolean {
  const { stat, record } = marks;
  if (stat.size === 0n || isVouchedFor(marks)) return false;
  if (hasSeal(stat)) return true;
  if (record !== undefined || !mayHaveHole(Number(stat.size), allocatedBytes(stat), false)) return false;
  return catalogue.byInode(inodeOf(stat)).length === 0;
}

const hasBlocksUpTo = ({ fd }: ManagedFile, { stat }: Marks, kept: number): boolean =>
  !hasBlocksAfter(fd, kept) && (kept === 0 || hasBlocksAfter(fd, Math.max(0, kept - Number(stat.blksize))));

const endsInZero = (file: ManagedFile, { stat }: Marks): Promise<boolean> | false =>
  stat.size > 0n && isZeroAt(file.fd, Number(stat.size) - 1);

function asStub(suspicion: Suspicion, record: StubRecord): Verdict {
  if (suspicion.isUnsafe) return { is: 'in doubt', suspicion, error: unsafeToFill(record) };
  if (!suspicion.isDoubtful) return { is: 'stub', suspicion, record };
  const error = new MayBeStubError(
    `it holds zeros and is like a migrated file, so it may be a stub that has lost its attributes. ${WRITTEN_REMEDY}`,
  );
  return { is: 'in doubt', suspicion, error };
}

export function unsafeToFill({ uid, gid, mode }: StubRecord): WrittenToError {
  return new MayBeStubError(
    `it looks like a copy of a stub, but is open to other people than that stub was (owner ${uid}:${gid}, mode ` +
      `${mode.toString(8)}). Give it that owner and mode and recall it, or keep what it holds with ilm ngrecall --keep-local.`,
  );
}

/** The record of a stub that keeps what this file has before its zeros, if that is how the object starts. */
async function withHead(
  session: Session,
  file: ManagedFile,
  record: StubRecord,
  signal?: AbortSignal,
): Promise<StubRecord | undefined> {
  if (!(await isZeroAt(file.fd, record.size - 1))) return undefined;
  const kept = await endOfData(file.fd, record.size, signal);
  if (kept === 0) return { ...record, kept, keptSha512: undefined };
  const keptSha512 = await hashRange(file.fd, kept, signal);
  try {
    await fromFirstGood(sourcesOf(session, record), record.size, { signal, warn: () => {} }, async (source) => {
      const hash = createHash('sha512');
      const target = await source.endpoint.target();
      await target.get(
        source.key,
        kept,
        (bytes, offset) => void hash.update(bytes.subarray(0, Math.max(0, kept - offset))),
        { signal, inOrder: true },
      );
      if (hash.digest('hex') !== keptSha512) throw writtenTo();
    });
  } catch (error) {
    if (error instanceof WrittenToError) return undefined;
    if (signal?.aborted || !(error instanceof Error) || error instanceof Stop) throw error;
    throw new MayBeStubError(
      `it may be a stub that has lost its record, and could not be compared with its object: ${error.message} ` +
        'Try again, or keep what it holds with ilm ngrecall --keep-local.',
    );
  }
  return { ...record, kept, keptSha512 };
}

/** A marker or a seal, and no witness that can name the content. */
async function examineUnknown(file: ManagedFile, marks: Marks, signal?: AbortSignal): Promise<Verdict> {
  const size = Number(marks.stat.size);
  // tar sets the marker before it writes the first byte.
  if (size === 0) return { is: 'as recorded' };
  const keep = 'keep what it holds with ilm ngrecall --keep-local.';
  if (strayMarkers(marks).length > 0) {
    const { record } = marks;
    const isWhole = record?.size === size && (await hashRange(file.fd, size, signal)) === record.sha512;
    if (isWhole || !(await showsHole(file.fd, 0, size, signal))) return { is: 'content' };
    const error = new MayBeStubError(
      'it is a copy of a stub, without the record that leads to its content, and the catalogue does not know it. ' +
        `Run ilm catalogue --rebuild and recall it again, or ${keep}`,
    );
    return { is: 'in doubt', error };
  }
  if (!hasSeal(marks.stat) || isVouchedFor(marks) || !(await readsAsZeros(file.fd, 0, size, signal)))
    return { is: 'as recorded' };
  const error = new MayBeStubError(
    `it has mode 000 and holds only zeros, like a plain copy of a stub. Recall the original and copy it again. If that is gone, rebuild it under its old name with ilm ngrecall --premigrate --overwrite (ilm ngscan lists the names). Or ${keep}`,
  );
  return { is: 'in doubt', error };
}
