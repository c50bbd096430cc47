import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { percentEncode } from '../../base/text/names.js';

/** Enough to find a snapshot's files. */
export interface SnapshotName {
  device: string;
  acq: string;
}

const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';
const MAX_ENCODED_LENGTH = 200;

const encode = (text: string): string => percentEncode(Buffer.from(text));

/** What follows `tld=` in the folder's name. */
export function tldFolderValue(tld: string | null): string {
  if (tld === null) return NULL_FOLDER;
  // Readers take these two for null.
  if (tld === NULL_FOLDER || /^null$/i.test(tld))
    return `%${tld.charCodeAt(0).toString(16).toUpperCase()}${tld.slice(1)}`;
  const encoded = encode(tld);
  if (encoded.length <= MAX_ENCODED_LENGTH) return encoded;
  let start = '';
  for (const char of tld) {
    if (start.length + encode(char).length > MAX_ENCODED_LENGTH) break;
    start += encode(char);
  }
  // With its hash a cut name is longer than any uncut one, so the two kinds cannot clash.
  return `${start}~${createHash('sha256').update(tld).digest('hex').slice(0, 32)}`;
}

export function hiveFolder(data: string, device: string): string {
  return join(data, 'hive', device);
}

export function leafFolder(data: string, { device, acq }: SnapshotName, tld: string | null): string {
  return `${hiveFolder(data, device)}/tld=${tldFolderValue(tld)}/acq=${acq}`;
}

export function manifestFolder(data: string, device: string): string {
  return join(data, 'snapshots', device);
}

export function manifestPath(data: string, { device, acq }: SnapshotName): string {
  return join(manifestFolder(data, device), `${acq}.json`);
}

/** Kept apart from the manifest, so that listing a year of snapshots stays quick with thousands of tlds. */
export function leavesPath(data: string, { device, acq, id }: SnapshotName & { id: string }): string {
  return join(manifestFolder(data, device), `${acq}.${id}.leaves.json`);
}

/** Whoever changes a device's snapshots holds this lock. */
export function deviceLockPath(data: string, device: string): string {
  return join(data, 'locks', `snapshots-${device}`);
}
