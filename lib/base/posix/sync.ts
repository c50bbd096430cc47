import { open } from 'node:fs/promises';
import { promisify } from 'node:util';
import { syncPath, withFile } from '../files.js';
import { mapParallel } from '../parallel.js';
import { bind, systemError } from './libc.js';

type Syncfs = ((fd: number) => number) & { async(fd: number, done: (error: unknown, result: number) => void): void };

const syncfs = bind<Syncfs>('int syncfs(int)');
const syncFileRange = bind<(...args: number[]) => number>('int sync_file_range(int, int64_t, int64_t, unsigned int)');
const SYNC_FILE_RANGE_WAIT_BEFORE = 1;
const MAX_SINGLE_SYNCS = 64;
/** These wait side by side, and the file system commits them together. */
const MAX_BACKGROUND_SYNCS = 1024;
const SYNCS_AT_ONCE = 4;

/** Makes files and folders of one file system durable. For many of them, one flush of it all is cheaper. */
export function syncAll(paths: string[]): void {
  const [first] = paths;
  if (first === undefined || paths.length <= MAX_SINGLE_SYNCS) {
    for (const path of paths) syncPath(path);
    return;
  }
  withFile(first, 'r', (fd) => syncFileSystem(fd, first));
}

/** Makes every change durable on the file system that `fd` is open on. */
export function syncFileSystem(fd: number, subject: string = 'the file system'): void {
  if (syncfs(fd) !== 0) throw systemError('syncfs', subject);
}

/** As `syncFileSystem`, without holding up the thread. Gives whether it succeeded. */
export async function trySyncFileSystem(fd: number): Promise<boolean> {
  try {
    return (await promisify(syncfs.async)(fd)) === 0;
  } catch {
    // Too many calls are in the background already.
    return false;
  }
}

/** Throws if some of this file's data could not be written to the disk, which syncfs does not always tell. */
export function checkWriteback(fd: number): void {
  if (syncFileRange(fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE) !== 0) throw systemError('fsync', 'the file');
}

/** As `syncAll`, without holding up the thread. */
export async function syncInBackground(paths: string[]): Promise<void> {
  const isMany = paths.length > MAX_BACKGROUND_SYNCS;
  await mapParallel(isMany ? paths.slice(0, 1) : paths, SYNCS_AT_ONCE, async (path) => {
    const file = await open(path, 'r');
    try {
      if (!isMany) await file.sync();
      else if ((await promisify(syncfs.async)(file.fd)) !== 0) throw new Error(`${path} could not be flushed to disk.`);
    } finally {
      await file.close();
    }
  });
}
