import { statSync } from 'node:fs';
import { describeError } from '../base/errors.js';
import type { Context } from './context.js';
import { readSiteFile } from './site-file.js';

/**
 * Gives a function that brings `context.site` up to date with its file, so that a worker need not restart to learn of a
 * new device or a withdrawn permission. A file with a mistake changes nothing, and is reported once.
 */
export function followSiteFile({ site, configPath }: Context, onRead: (problem?: string) => void): () => void {
  if (configPath === undefined) return () => {};
  let seen = stampOf(configPath);
  return () => {
    const stamp = stampOf(configPath);
    if (stamp === seen) return;
    seen = stamp;
    try {
      const fresh = readSiteFile(configPath);
      // In place, since every activity holds this object.
      for (const key of Object.keys(site)) Reflect.deleteProperty(site, key);
      Object.assign(site, fresh);
      onRead();
    } catch (error) {
      onRead(describeError(error));
    }
  };
}

function stampOf(path: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(path);
    return `${ino} ${size} ${ctimeMs}`;
  } catch {
    return 'unreadable';
  }
}
