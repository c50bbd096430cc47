import { errorCode, InputError } from '../../../base/errors.js';
import { endOfTurn } from '../../../base/parallel.js';
import { punchHole } from '../../../base/posix/file-control.js';
import { getXattr, setXattr } from '../../../base/posix/xattr.js';
import { hashRange } from '../content/digest.js';
import { readsAsZeros } from '../content/zeros.js';
import type { ManagedFile } from './managed-file.js';
import { isRoot, isSealed, type StubRecord } from './record.js';

// The order of writes keeps two invariants. Whenever content may be missing, a synced record says so. And before a
// program may write, a synced record says that nothing is missing: its own fdatasync does not make the record durable.

const CAPABILITY = 'security.capability';

/** Turns a premigrated file into a stub. `beforeFreeing` is the last chance to stop, by throwing. */
export async function freeContent(
  file: ManagedFile,
  premigrated: StubRecord,
  kept: number,
  beforeFreeing: (stub: StubRecord) => void,
): Promise<void> {
  const keptSha512 = kept > 0 ? await hashRange(file.fd, kept) : undefined;
  const capability = isRoot() ? getXattr(file.fd, CAPABILITY)?.toString('base64') : undefined;
  const record = file.save({ ...file.withLiveOwner(premigrated), phase: 'switching', kept, keptSha512, capability });
  try {
    file.seal(record);
    file.save({ ...record, phase: 'partial' });
    await file.sync();
    beforeFreeing({ ...record, phase: 'migrated' });
  } catch (error) {
    await markWhole(file, record);
    throw error;
  }
  try {
    await markBlank(file, record);
  } catch (error) {
    if (errorCode(error) !== 'ENOTSUP') throw error;
    await markWhole(file, record);
    throw new InputError('its file system cannot punch holes, so it stays premigrated. Only premigrate there.');
  }
}

/** Frees all but the kept bytes of a file whose synced record says `partial`. */
export async function markBlank(file: ManagedFile, record: StubRecord): Promise<StubRecord> {
  // The hole runs to the end of the last block, or that block would stay.
  const block = Number(file.stat().blksize);
  await endOfTurn();
  await punchHole(file.fd, record.kept, Math.ceil(record.size / block) * block - record.kept);
  file.restoreTimes(record);
  return file.save({ ...record, phase: 'migrated', wholeAt: undefined, blocks: Number(file.stat().blocks) });
}

/** Makes a file whose content is whole and synced premigrated again. */
export async function markWhole(file: ManagedFile, stub: StubRecord): Promise<StubRecord> {
  const record = { ...stub, unsealed: undefined, blocks: undefined, wholeAt: Date.now() };
  file.save({ ...record, phase: 'switching' });
  if (isSealed(Number(file.stat().mode))) await file.sync();
  file.chmod(record.mode);
  if (record.capability && isRoot()) setXattr(file.fd, CAPABILITY, Buffer.from(record.capability, 'base64'));
  file.setMarker(undefined);
  const whole = file.save({ ...record, phase: 'premigrated', kept: 0, keptSha512: undefined, capability: undefined });
  await file.sync();
  return whole;
}

/** Gives a file back its mode if a mover died while the content was still, or again, whole. */
export async function finishSwitching(file: ManagedFile): Promise<void> {
  const { record } = file;
  if (record?.phase !== 'switching') return;
  const { size, mtimeNs } = file.stat();
  const live = file.withLiveOwner(record);
  const isUnwritten = Number(size) === record.size && String(mtimeNs) === record.mtime;
  await markWhole(file, isUnwritten ? live : { ...live, capability: undefined });
}

/**
 * What a stub holds, by reading it: a stub can be written to by root, or after a chmod, and times can be set back.
 * `unknown` is what a killed mover leaves. Only the remote copy can tell that from a person's writing.
 */
export async function inspectStub(
  file: ManagedFile,
  record: StubRecord,
  signal?: AbortSignal,
): Promise<'blank' | 'whole' | 'unknown'> {
  if (Number(file.stat().size) !== record.size) throw writtenTo();
  if (record.kept > 0 && (await hashRange(file.fd, record.kept, signal)) !== record.keptSha512) throw writtenTo();
  if (await readsAsZeros(file.fd, record.kept, record.size, signal)) return 'blank';
  if ((await hashRange(file.fd, record.size, signal)) === record.sha512) return 'whole';
  if (record.phase === 'partial') return 'unknown';
  throw writtenTo();
}

/** Whether a file of the record's size holds the kept bytes, and then zeros. */
export async function isBlankStub({ fd }: ManagedFile, record: StubRecord, signal?: AbortSignal): Promise<boolean> {
  if (!(await readsAsZeros(fd, record.kept, record.size, signal))) return false;
  return record.kept === 0 || (await hashRange(fd, record.kept, signal)) === record.keptSha512;
}

export class WrittenToError extends InputError {}

export const WRITTEN_REMEDY =
  'Keep what it holds now with ilm ngrecall --keep-local, or get the migrated content back with ilm ngrecall --premigrate --overwrite.';

export const writtenTo = (): WrittenToError =>
  new WrittenToError(`the stub has been written to, so it was left as it is. ${WRITTEN_REMEDY}`);
