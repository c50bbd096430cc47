import { errorCode, InputError } from '../../../base/errors.js';
import { endOfTurn } from '../../../base/parallel.js';
import { punchHole } from '../../../base/posix/file-control.js';
import { getXattr, setXattr } from '../../../base/posix/xattr.js';
import { hashRange } from '../content/digest.js';
import { isZero, readChunks } from '../content/read.js';
import type { ManagedFile } from './managed-file.js';
import { isRoot, type StubRecord } from './record.js';

// The order of writes keeps one invariant: whenever content may be missing, a synced record says so.

const CAPABILITY = 'security.capability';

/** Turns a premigrated file into a stub. `checkUndisturbed` throws if anyone has come for the file. */
export async function freeContent(
  file: ManagedFile,
  premigrated: StubRecord,
  kept: number,
  checkUndisturbed: () => void,
): Promise<void> {
  const keptSha512 = kept > 0 ? await hashRange(file.fd, kept) : undefined;
  const capability = isRoot() ? getXattr(file.fd, CAPABILITY)?.toString('base64') : undefined;
  const record = file.save({ ...file.withLiveOwner(premigrated), phase: 'switching', kept, keptSha512, capability });
  try {
    file.seal(record);
    file.save({ ...record, phase: 'partial' });
    await file.sync();
    checkUndisturbed();
  } catch (error) {
    markWhole(file, record);
    throw error;
  }
  try {
    await markBlank(file, record);
  } catch (error) {
    if (errorCode(error) !== 'ENOTSUP') throw error;
    markWhole(file, record);
    throw new InputError('its file system cannot punch holes, so it stays premigrated. Only premigrate there.');
  }
}

/** Frees all but the kept bytes of a file whose synced record says `partial`. */
export async function markBlank(file: ManagedFile, record: StubRecord): Promise<void> {
  // The hole runs to the end of the last block, or that block would stay.
  const block = Number(file.stat().blksize);
  await endOfTurn();
  await punchHole(file.fd, record.kept, Math.ceil(record.size / block) * block - record.kept);
  file.restoreTimes(record);
  file.save({ ...record, phase: 'migrated' });
}

/** Makes a file whose content is whole and synced premigrated again. */
export function markWhole(file: ManagedFile, stub: StubRecord): StubRecord {
  const record = { ...stub, unsealed: undefined };
  file.save({ ...record, phase: 'switching' });
  file.chmod(record.mode);
  if (record.capability && isRoot()) setXattr(file.fd, CAPABILITY, Buffer.from(record.capability, 'base64'));
  file.setMarker(undefined);
  return file.save({ ...record, phase: 'premigrated', kept: 0, keptSha512: undefined, capability: undefined });
}

/** Gives a file back its mode if a mover died while the content was still, or again, whole. */
export function finishSwitching(file: ManagedFile): void {
  const { record } = file;
  if (record?.phase !== 'switching') return;
  const { size, mtimeNs } = file.stat();
  const live = file.withLiveOwner(record);
  const isUnwritten = Number(size) === record.size && String(mtimeNs) === record.mtime;
  markWhole(file, isUnwritten ? live : { ...live, capability: undefined });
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
  if (await isBlank(file.fd, record, signal)) return 'blank';
  if ((await hashRange(file.fd, record.size, signal)) === record.sha512) return 'whole';
  if (record.phase === 'partial') return 'unknown';
  throw writtenTo();
}

async function isBlank(fd: number, { kept, size }: StubRecord, signal?: AbortSignal): Promise<boolean> {
  for await (const chunk of readChunks(fd, kept, size, { signal, reuse: true })) if (!isZero(chunk)) return false;
  return true;
}

export class WrittenToError extends InputError {}

export function writtenTo(): WrittenToError {
  return new WrittenToError(
    'the stub has been written to, so it was left as it is. Keep what it holds now with ilm ngrecall --keep-local, ' +
      'or get the migrated content back with ilm ngrecall --premigrate --overwrite.',
  );
}
