import { lstatSync } from 'node:fs';
import { AT_FDCWD } from '../../base/posix/statx.js';
import { ENTRY_TYPES, entriesOf } from '../../base/walk/directory.js';
import { type ByteString, toBuffer, toByteString } from './bytes.js';

type OnError = (path: Buffer, error: unknown) => void;

/**
 * Yields a path and, if it is a directory, every file, symlink and directory below it, each directory after its
 * content. Symlinks are not followed. Another file system is entered only if `entersMount` says so.
 */
export function* walk(root: Buffer, onError: OnError, entersMount?: (folder: Buffer) => boolean): Generator<Buffer> {
  function* walkFolder(folder: ByteString, device: number): Generator<Buffer> {
    const subfolders: Buffer[] = [];
    try {
      for (const { name, type } of entriesOf(AT_FDCWD, folder)) {
        const path = toBuffer(`${folder === '/' ? '' : folder}/${toByteString(name)}`);
        const known = type === ENTRY_TYPES.UNKNOWN ? typeOf(path) : type;
        if (known === ENTRY_TYPES.DIRECTORY) subfolders.push(path);
        else if (known === ENTRY_TYPES.FILE || known === ENTRY_TYPES.SYMLINK) yield path;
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

function typeOf(path: Buffer): number {
  const stat = lstatSync(path, { throwIfNoEntry: false });
  if (stat?.isDirectory()) return ENTRY_TYPES.DIRECTORY;
  return stat?.isFile() || stat?.isSymbolicLink() ? ENTRY_TYPES.FILE : ENTRY_TYPES.UNKNOWN;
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
