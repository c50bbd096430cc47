import { constants, readFileSync, realpathSync, statSync } from 'node:fs';
import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises';
import { posix } from 'node:path';
import { errorCode, unlessMissing } from '../../../base/errors.js';
import { type ByteString, toBuffer, toByteString } from '../bytes.js';
import { TargetTrouble } from './target.js';

/** Gives undefined if there is no such file, for whatever reason the name cannot lead to one. */
export async function ifPresent<T>(action: Promise<T>): Promise<T | undefined> {
  try {
    return await action;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

export async function withHandle<T>(
  path: ByteString,
  flags: number,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  // Objects are other people's files, so only the mover's user may read them.
  const file = await open(toBuffer(path), flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

export function syncFolder(path: ByteString): Promise<void> {
  return withHandle(path, constants.O_RDONLY | constants.O_DIRECTORY, (folder) => folder.sync());
}

/** Creates a folder and its parents, each durably. */
export async function makeFolders(path: ByteString): Promise<void> {
  try {
    await mkdir(toBuffer(path), 0o700);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return;
    if (errorCode(error) !== 'ENOENT') throw error;
    await makeFolders(posix.dirname(path));
    await mkdir(toBuffer(path), { mode: 0o700, recursive: true });
  }
  await syncFolder(posix.dirname(path));
}

export const TEMPORARY_NAME = /\/\.ilm-[\da-f-]+\.tmp(\/|$)/;

export const temporaryBeside = (path: ByteString, id: string): ByteString =>
  posix.join(posix.dirname(path), `.ilm-${id}.tmp`);

/** Writes a synced file beside `path` and hands it to `publish`. A second try with the same `id` clears the first's. */
export async function withTemporary(
  path: ByteString,
  id: string,
  write: (file: FileHandle) => Promise<void>,
  publish: (temporary: Buffer) => Promise<void>,
): Promise<void> {
  await makeFolders(posix.dirname(path));
  const temporary = temporaryBeside(path, id);
  // Never truncated: after a crash this name may be a second link to the finished object.
  await ifPresent(unlink(toBuffer(temporary)));
  try {
    await withHandle(temporary, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL, async (file) => {
      await write(file);
      await file.sync();
    });
    await publish(toBuffer(temporary));
  } finally {
    await ifPresent(unlink(toBuffer(temporary)));
  }
  await syncFolder(posix.dirname(path));
}

/** Gives a check that throws unless `path` is a mount point. It is cheap enough to run before every operation. */
export function mountGuard(path: string): () => void {
  let verified: string | undefined;
  return () => {
    const stat = unlessMissing(() => statSync(path, { bigint: true }));
    const identity = stat && `${stat.dev} ${stat.ino}`;
    if (identity !== undefined && (identity === verified || isMountPoint(path))) verified = identity;
    else
      throw new TargetTrouble(
        'away',
        `${path} is not a mount point (EnsureMountPoint). Mount the target's file system.`,
      );
  };
}

function isMountPoint(path: string): boolean {
  const real = toByteString(realpathSync(path));
  const decode = (field: string = ''): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  return (
    real === '/' ||
    readFileSync('/proc/self/mountinfo', 'latin1')
      .split('\n')
      .some((line) => decode(line.split(' ')[4]) === real)
  );
}
