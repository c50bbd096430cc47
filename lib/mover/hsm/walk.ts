import { lstatSync } from 'node:fs';
import { AT_FDCWD } from '../../base/posix/statx.js';
import { ENTRY_TYPES, entriesOf } from '../../base/walk/directory.js';
import { type ByteString, toBuffer, toByteString } from './bytes.js';

type OnError = (path: Buffer, error: unknown) => void;

interface Found {
  path: Buffer;
  /** One of ENTRY_TYPES, or another `d_type`. */
  type: number;
}

/**
 * Yields a path and, if it is a directory, every file, symlink and directory below it, each directory after its
 * content. Symlinks are not followed. Another file system is entered only if `entersMount` says so.
 */
export function* walk(root: Buffer, onError: OnError, entersMount?: (folder: Buffer) => boolean): Generator<Buffer> {
  function* walkFolder(folder: ByteString, device: number): Generator<Buffer> {
    const subfolders: Buffer[] = [];
    try {
      for (const { path, type } of childrenOf(folder)) {
        if (type === ENTRY_TYPES.DIRECTORY) subfolders.push(path);
        else if (type === ENTRY_TYPES.FILE || type === ENTRY_TYPES.SYMLINK) yield path;
      }
    } catch (error) {
      onError(toBuffer(folder), error);
      return;
    }
    for (const path of subfolders) {
      const inner = deviceOfFolder(path, onError);
      if (inner !== undefined && (inner === device || entersMount?.(path)))
        yield* walkFolder(toByteString(path), inner);
    }
    yield toBuffer(folder);
  }

  // Whoever acts on the path reports what is wrong with it.
  const device = deviceOfFolder(root, () => {});
  if (device === undefined) yield root;
  else yield* walkFolder(toByteString(root), device);
}

/**
 * Yields all that lies below `roots`, on any file system, each folder before its content. Symlinks are not followed.
 * A folder below a root is listed if `enters` says so. One that cannot be listed, or has vanished, goes to `onError` and
 * hides no other.
 */
export function* walkAcrossMounts(
  roots: ByteString[],
  onError: OnError,
  enters: (folder: ByteString) => boolean,
): Generator<Found> {
  const pending = [...roots];
  for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
    try {
      if (!roots.includes(folder) && !enters(folder)) continue;
      for (const found of childrenOf(folder)) {
        if (found.type === ENTRY_TYPES.DIRECTORY) pending.push(toByteString(found.path));
        yield found;
      }
    } catch (error) {
      onError(toBuffer(folder), error);
    }
  }
}

function* childrenOf(folder: ByteString): Generator<Found> {
  for (const { name, type } of entriesOf(AT_FDCWD, folder)) {
    const path = toBuffer(`${folder.replace(/\/$/, '')}/${toByteString(name)}`);
    yield { path, type: type === ENTRY_TYPES.UNKNOWN ? typeOf(path) : type };
  }
}

function typeOf(path: Buffer): number {
  const stat = lstatSync(path, { throwIfNoEntry: false });
  if (stat?.isDirectory()) return ENTRY_TYPES.DIRECTORY;
  if (stat?.isSymbolicLink()) return ENTRY_TYPES.SYMLINK;
  return stat?.isFile() ? ENTRY_TYPES.FILE : ENTRY_TYPES.UNKNOWN;
}

function deviceOfFolder(path: Buffer, onError: OnError): number | undefined {
  try {
    const stat = lstatSync(path, { throwIfNoEntry: false });
    return stat?.isDirectory() ? stat.dev : undefined;
  } catch (error) {
    onError(path, error);
    return undefined;
  }
}
