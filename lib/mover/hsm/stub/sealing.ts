import { InputError } from '../../../base/errors.js';
import { currentPath, withPinned } from '../../../base/posix/pin.js';
import { nameToText } from '../../../base/text/names.js';
import { claimInode } from './claims.js';
import { ManagedFile } from './managed-file.js';
import { isOffline, isRoot, type StubRecord } from './record.js';

// Neither call opens the file, so a watcher can make them on stubs that it has marked. Both wait for other movers.

/** Sets a stub's mode to 000, saving the real one. Gives false, and does nothing, if the file is not a stub. */
export function seal(file: Buffer | number, signal?: AbortSignal): Promise<boolean> {
  return withStub(file, signal, (stub, record) => stub.seal(stub.save(record)));
}

/** Gives a stub its real mode. It then reads as zeros unless it is watched. Gives false if the file is not a stub. */
export function unseal(file: Buffer | number, signal?: AbortSignal): Promise<boolean> {
  return withStub(file, signal, (stub, record) => {
    stub.chmod(stub.save(record).mode);
    if (isRoot()) stub.save({ ...record, unsealed: true });
  });
}

async function withStub(
  file: Buffer | number,
  signal: AbortSignal | undefined,
  change: (stub: ManagedFile, record: StubRecord) => void,
): Promise<boolean> {
  if (typeof file !== 'number') return withPinned(file, (fd) => withStub(fd, signal, change));
  const stub = new ManagedFile(file, 'pinned');
  if (!stub.stat().isFile()) return false;
  const release = await claimInode(stub.stat(), signal);
  try {
    const { record } = stub.load();
    if (record === undefined || !isOffline(record)) return false;
    change(stub, stub.withLiveOwner(record));
    return true;
  } catch (error) {
    if (error instanceof InputError) error.message = `${nameToText(currentPath(file))}: ${error.message}`;
    throw error;
  } finally {
    release();
  }
}
