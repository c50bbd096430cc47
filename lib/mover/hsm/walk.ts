import { type Dirent, lstatSync, opendirSync } from 'node:fs';
import { type ByteString, toBuffer, toByteString } from './bytes.js';

/**
 * Yields a path and, if it is a directory, every file, symlink and directory below it, each directory after its
 * content. Symlinks are not followed, and other file systems are not entered.
 */
export function* walk(root: Buffer, onError: (path: Buffer, error: unknown) => void): Generator<Buffer> {
  const device = deviceOfFolder(root);
  if (device === undefined) yield root;
  else yield* walkFolder(toByteString(root), device, onError);
}

function deviceOfFolder(path: Buffer): number | undefined {
  try {
    const stat = lstatSync(path);
    return stat.isDirectory() ? stat.dev : undefined;
  } catch {
    // Whoever acts on the path reports what is wrong with it.
    return undefined;
  }
}

function* walkFolder(
  folder: ByteString,
  device: number,
  onError: (path: Buffer, error: unknown) => void,
): Generator<Buffer> {
  const subfolders: ByteString[] = [];
  try {
    for (const entry of entriesOf(folder)) {
      const path = `${folder === '/' ? '' : folder}/${entry.name}`;
      if (entry.isDirectory()) subfolders.push(path);
      else if (entry.isFile() || entry.isSymbolicLink()) yield toBuffer(path);
    }
  } catch (error) {
    onError(toBuffer(folder), error);
    return;
  }
  for (const path of subfolders)
    if (deviceOfFolder(toBuffer(path)) === device) yield* walkFolder(path, device, onError);
  yield toBuffer(folder);
}

/** A name at a time, so that a directory of millions costs no memory. */
function* entriesOf(folder: ByteString): Generator<Dirent> {
  const directory = opendirSync(toBuffer(folder), { encoding: 'buffer' as BufferEncoding, bufferSize: 256 });
  try {
    for (let entry = directory.readSync(); entry; entry = directory.readSync()) {
      yield Object.assign(entry, { name: (entry.name as unknown as Buffer).toString('latin1') });
    }
  } finally {
    directory.closeSync();
  }
}
