import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { InputError, unlessMissing } from '../../../base/errors.js';

// The folder's listing is its only table of contents. Each file's name carries the version of its format.

export const JOURNAL = '.v1.journal';
/** A journal that its writer has left, or that a fold has taken. It grows no more. */
export const CLOSED = '.v1.closed';
export const ROWS = '.v1.rows';
export const INDEX = '.v1.index';
export const TEMPORARY = '.tmp';
export const FILE_MODE = 0o640;

export const catalogueFolder = (data: string): string => join(data, 'catalogue');
export const isSegment = (name: string): boolean => name.endsWith(ROWS);
export const isJournal = (name: string): boolean => name.endsWith(JOURNAL) || name.endsWith(CLOSED);
export const indexPathOf = (rowsPath: string): string => rowsPath.slice(0, -ROWS.length) + INDEX;

/** A segment's name starts with its length, which tells a whole one from one that was cut short. */
export const segmentBytes = (name: string): number => Number.parseInt(name, 10);

/** The names of the journals and segments, sorted. */
export function listParts(folder: string): string[] {
  const names = unlessMissing(() => readdirSync(folder)) ?? [];
  const newer = names.find((name) => /\.v(?!1\.)\d+\.\w+$/.test(name));
  if (newer)
    throw new InputError(`${join(folder, newer)} has a newer format than this release reads. Upgrade gpfs-ilm.`);
  return names.filter((name) => isSegment(name) || isJournal(name)).sort();
}

/** The catalogue can make root fill a file with an object's content, so nobody else may be able to write it. */
export function requireTrusted(folder: string): void {
  const stat = statSync(folder, { throwIfNoEntry: false });
  if (stat === undefined) return;
  if (stat.uid !== 0 && stat.uid !== process.geteuid?.()) throw belongsToAnother(folder, stat.uid);
  if (stat.mode & 0o022) throw new InputError(`${folder} can be written by other users. Run chmod go-w on it.`);
}

export function prepareFolder(folder: string): void {
  const data = dirname(folder);
  mkdirSync(data, { recursive: true, mode: 0o700 });
  const { uid } = statSync(data);
  if (uid !== process.geteuid?.()) throw belongsToAnother(data, uid);
  mkdirSync(folder, { recursive: true, mode: 0o750 });
  requireTrusted(folder);
}

function belongsToAnother(path: string, uid: number): InputError {
  return new InputError(`${path} belongs to another user (uid ${uid}). Run as that user, or choose another --data.`);
}
