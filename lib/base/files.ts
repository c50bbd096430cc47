import { randomBytes } from 'node:crypto';
import {
  closeSync,
  copyFileSync,
  fsyncSync,
  linkSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { errorCode, InputError, naming, unlessMissing } from './errors.js';

export function randomId(): string {
  return randomBytes(6).toString('hex');
}

export function withFile<T>(path: string, flags: string | number, use: (fd: number) => T): T {
  const fd = openSync(path, flags);
  try {
    return naming(path, () => use(fd));
  } finally {
    closeSync(fd);
  }
}

/** Fills `into` from `position`, and returns fewer bytes only at the end of the file. */
export function readAt(fd: number, into: Uint8Array, position: number): number {
  let done = 0;
  while (done < into.length) {
    const count = readSync(fd, into, done, into.length - done, position + done);
    if (count === 0) break;
    done += count;
  }
  return done;
}

export function syncPath(path: string): void {
  withFile(path, 'r', fsyncSync);
}

/** Readers see the old content or the new, even after a power cut. */
export function writeAtomically(path: string, content: string | Uint8Array): void {
  const temporary = `${path}.${randomId()}.tmp`;
  try {
    withFile(temporary, 'wx', (fd) => {
      writeFileSync(fd, content);
      fsyncSync(fd);
    });
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
  syncPath(dirname(path));
}

/** Reads a JSON file that we wrote ourselves, so its shape is trusted. */
export function readJson<T>(path: string): T {
  const text = readFileSync(path, 'utf8');
  try {
    return JSON.parse(text) as T;
  } catch (cause) {
    throw new InputError(`${path} is damaged: it is not valid JSON. Restore it from a backup or remove it.`, { cause });
  }
}

export function readJsonIfPresent<T>(path: string): T | undefined {
  return unlessMissing(() => readJson<T>(path));
}

/** Gives a file that never changes a second name. Where hard links are not to be had, it is copied. */
export function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (!['EXDEV', 'EPERM', 'EMLINK', 'ENOTSUP'].includes(errorCode(error) ?? '')) throw error;
    copyFileSync(from, to);
    syncPath(to);
  }
}
