// Turns the paths of a request into files, a part at each turn, so that a huge tree holds up nobody.
import { lstat, opendir, realpath } from 'node:fs/promises';
import { posix } from 'node:path';
import { errorCode } from '../../base/errors.js';
import { type ByteString, toBuffer, toByteString, toText } from '../../mover/hsm/bytes.js';
import { reasonOf } from '../../mover/hsm/outcome.js';
import type { DeviceFinder } from './paths.js';
import { shown } from './request.js';
import { type Item, KINDS, type RecallStore, type StoredRequest } from './store.js';

const ROWS_PER_WRITE = 5000;
const DIRECTORIES_PER_TURN = 500;

const itemOf = (path: ByteString, kind: number, origin: ByteString, isNamed: boolean): Item => ({
  ...{ path, kind, origin, isNamed },
  ...{ failures: 0, waitingSince: null },
});

const isGone = (error: unknown): boolean => ['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '');

export function countFailure({ status }: StoredRequest, reason: string): void {
  status.reason = status.failed++ === 0 ? reason.slice(0, 600) : status.reason;
}

/** The items for a request's own paths. A symlink that it names is followed, but only to a place under a device. */
export async function namedItems(request: StoredRequest, deviceOf: DeviceFinder): Promise<Item[]> {
  const items = new Map<ByteString, Item>();
  for (const origin of request.paths ?? []) {
    const item = await namedItem(origin, deviceOf);
    if (typeof item === 'string') countFailure(request, `${shown(toText(origin))}: ${item}`);
    else items.set(item.path, item);
  }
  const isCovered = (path: ByteString): boolean =>
    path !== '/' && (items.has(posix.dirname(path)) || isCovered(posix.dirname(path)));
  return [...items.values()].filter(({ path }) => !isCovered(path));
}

async function namedItem(origin: ByteString, deviceOf: DeviceFinder): Promise<Item | string> {
  // One answer for both, or a symlink would tell a caller what exists elsewhere.
  const absent = 'no such file or directory under a configured device.';
  try {
    const path = toByteString(await realpath(toBuffer(origin), 'buffer'));
    if (deviceOf(path) === undefined) return absent;
    return itemOf(path, (await lstat(toBuffer(path))).isDirectory() ? KINDS.directory : KINDS.file, origin, true);
  } catch (error) {
    return isGone(error) ? absent : `it cannot be reached (${errorCode(error) ?? reasonOf(error)}).`;
  }
}

/** Lists directories of the request until it has `wanted` more files, or has done a turn's worth. */
export async function listDirectories(
  store: RecallStore,
  request: StoredRequest,
  wanted: number,
  signal: AbortSignal,
): Promise<void> {
  const { id } = request;
  let [found, listed]: [Item[], Item[]] = [[], []];
  const write = (current?: Item): void =>
    store.transaction(() => {
      for (const item of found) store.putItem(id, item);
      for (const item of listed) store.removeItem(id, item);
      if (current) store.putItem(id, { ...current, kind: KINDS.partlyListed });
      store.save(request, false);
      [found, listed] = [[], []];
    });
  let files = 0;
  const begun = store.items(id, KINDS.partlyListed, 1);
  for (const directory of [...begun, ...store.items(id, KINDS.directory, DIRECTORIES_PER_TURN)]) {
    for await (const item of childrenOf(request, directory)) {
      signal.throwIfAborted();
      files += Number(item.kind === KINDS.file);
      if (found.push(item) >= ROWS_PER_WRITE) write(directory);
    }
    listed.push(directory);
    if (files >= wanted) break;
  }
  write();
}

/** Regular files, and directories on the same file system. No symlink is followed. */
async function* childrenOf(request: StoredRequest, { path: folder, origin }: Item): AsyncGenerator<Item> {
  try {
    // It may have been replaced by a symlink since it was seen.
    if (toByteString(await realpath(toBuffer(folder), 'buffer')) !== folder) return;
    const { dev } = await lstat(toBuffer(folder));
    const options = { encoding: 'buffer' as BufferEncoding, bufferSize: 256 };
    for await (const entry of await opendir(toBuffer(folder), options)) {
      const path = posix.join(folder, toByteString(entry.name));
      if (entry.isFile()) yield itemOf(path, KINDS.file, origin, false);
      // GPFS shows every snapshot of the tree there, and none can be changed.
      if (!entry.isDirectory() || path.endsWith('/.snapshots')) continue;
      const stat = await lstat(toBuffer(path)).catch(() => undefined);
      if ((stat?.dev ?? dev) === dev) yield itemOf(path, KINDS.directory, origin, false);
    }
  } catch (error) {
    if (!isGone(error))
      countFailure(request, `A directory in ${shown(toText(origin))} cannot be listed (${errorCode(error)}).`);
  }
}
