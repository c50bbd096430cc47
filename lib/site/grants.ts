// Anyone who reaches Temporal can send a workflow any input. So a worker acts only on what the site file lists, or what
// a command recorded here, in the data directory that only its owner can write.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeAtomically } from '../base/files.js';

/** What is allowed, then to what: `['ingest', device, listing]`. */
export type Grant = [kind: string, ...subjects: string[]];

function grantPath(data: string, grant: Grant): string {
  return join(data, 'grants', `${createHash('sha256').update(JSON.stringify(grant)).digest('hex')}.json`);
}

export function recordGrant(data: string, grant: Grant): void {
  if (hasGrant(data, grant)) return;
  const path = grantPath(data, grant);
  mkdirSync(dirname(path), { recursive: true });
  writeAtomically(path, JSON.stringify(grant));
}

export function revokeGrant(data: string, grant: Grant): void {
  rmSync(grantPath(data, grant), { force: true });
}

export function hasGrant(data: string, grant: Grant): boolean {
  return existsSync(grantPath(data, grant));
}

/** Whether `path` is `folder` or lies below it. Both must be free of symlinks and dots. */
export function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder.replace(/\/*$/, '/'));
}
