import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync } from 'node:fs';
import { InputError } from '../../base/errors.js';

/** Where watchers and movers find each other. */
export const RUN_FOLDER = '/run/ilm-watch';

export const treeId = (root: Buffer): string => createHash('sha256').update(root).digest('hex').slice(0, 32);

export const runFile = (root: Buffer, kind: 'sock' | 'lock' | 'holder' | 'held'): string =>
  `${RUN_FOLDER}/${treeId(root)}.${kind}`;

/** Whether this is a folder in which only root can have put anything. */
export function isRootsOwn(folder: string): boolean {
  const stat = lstatSync(folder, { throwIfNoEntry: false });
  return stat?.isDirectory() === true && stat.uid === 0 && (stat.mode & 0o022) === 0;
}

export function makeRootsOwn(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (isRootsOwn(folder)) return;
  throw new InputError(`${folder} must be a folder that only root can write to. Fix its owner and mode, or remove it.`);
}
