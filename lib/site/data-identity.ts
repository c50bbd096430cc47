// Tells one data directory from another, wherever it is mounted.
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readFormat } from './data-dir.js';

export interface DataIdentity {
  /** Drawn when the directory was made, so a copy has it too. */
  origin: string;
  /** Those of the directory and its `format.json`. Every host that mounts it sees the same, and a copy has others. */
  inodes: string;
  /** The change time of `format.json`, which no copy keeps. It stands in where hosts number inodes by themselves. */
  changed: string;
}

export type Kinship = 'same' | 'copy' | 'other';

/** Undefined for a directory that we have not used yet. */
export function identifyData(data: string): DataIdentity | undefined {
  const format = readFormat(data);
  if (format === undefined) return undefined;
  const folder = statSync(data, { bigint: true });
  const file = statSync(join(data, 'format.json'), { bigint: true });
  return {
    // The seed is a secret, and has too few bits to withstand a search of its whole hash.
    origin: createHash('sha256').update(`data directory ${format.seed}`).digest('hex').slice(0, 6),
    inodes: `${folder.ino} ${file.ino}`,
    changed: String(file.ctimeNs),
  };
}

export function kinshipOf(known: DataIdentity, found: DataIdentity | undefined): Kinship {
  if (found?.origin !== known.origin) return 'other';
  return found.inodes === known.inodes || found.changed === known.changed ? 'same' : 'copy';
}
