// What GPFS said of a device's quotas on one day. The file outlives a pruned snapshot, since forecasts rest on it.
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { InputError, unlessMissing } from '../../base/errors.js';
import { writeAtomically } from '../../base/files.js';
import type { SnapshotName } from '../snapshot/paths.js';

export const QUOTA_FORMAT = 1;
const READINGS_BACK = 14;

/** Of blocks in KiB, or of inodes. A key that GPFS gives as 0 or `none` is absent, but for `used`. */
export interface Allowance {
  /** GPFS's own count, which can be negative until `mmcheckquota` has run. */
  used: number;
  soft?: number;
  hard?: number;
  inDoubt?: number;
  /** `expired`, or the time left, such as `6 days`. */
  grace?: string;
}

/**
 * Where a fileset's junction lies.
 * - tld: it is a tld's own directory.
 * - below: inside a tld.
 * - device: in the device or above it, and in no tld.
 * - outside: in a part of the file system that is not the device's.
 */
export type Place = 'tld' | 'below' | 'device' | 'outside' | 'unlinked';

export interface Quota {
  kind: 'fileset' | 'user' | 'group';
  id: number;
  name: string;
  /** A fileset itself, or the one within which a user's or a group's quota holds. The next three describe it. */
  fileset?: string;
  junction?: string;
  /** Absent if the junction is not known. */
  place?: Place;
  tld?: string;
  kib: Allowance;
  inodes: Allowance;
  /** Of an independent fileset: its `maxInodes`, and what it and its dependent filesets use of those. */
  inodeSpace?: Allowance;
}

export interface QuotaReading {
  version: number;
  /** `mmrepquota`, or the paths of its saved output. */
  source: string;
  /** When the command ran, or its output was saved. */
  readAt: string;
  /** Set if the site file named the saved output, which several days may then have read. */
  isShared?: boolean;
  /** Absent if they could not be read. */
  quotas?: Quota[];
  warnings: string[];
}

export function quotaFolder(data: string, device: string): string {
  return join(data, 'quotas', device);
}

export function readingPath(data: string, { device, acq }: SnapshotName): string {
  return join(quotaFolder(data, device), `${acq}.json.gz`);
}

/** Oldest first. */
export function readingDays(data: string, device: string): string[] {
  const names = unlessMissing(() => readdirSync(quotaFolder(data, device))) ?? [];
  return names.flatMap((name) => /^(\d{4}-\d\d-\d\d)\.json\.gz$/.exec(name)?.[1] ?? []).sort();
}

export function storeReading(data: string, day: SnapshotName, reading: QuotaReading): void {
  const path = readingPath(data, day);
  mkdirSync(dirname(path), { recursive: true });
  writeAtomically(path, gzipSync(JSON.stringify(reading)));
}

export function findReading(data: string, day: SnapshotName): QuotaReading | undefined {
  const path = readingPath(data, day);
  const bytes = unlessMissing(() => readFileSync(path));
  if (!bytes) return undefined;
  let reading: QuotaReading;
  try {
    reading = JSON.parse(gunzipSync(bytes).toString());
  } catch (cause) {
    throw new InputError(`${path} is damaged. Restore it from a backup or remove it.`, { cause });
  }
  if (reading.version <= QUOTA_FORMAT) return reading;
  throw new InputError(
    `${path} has format version ${reading.version}, and this release reads up to ${QUOTA_FORMAT}. Upgrade gpfs-ilm.`,
  );
}

/** For answers that can do without this reading. */
export function findIntactReading(
  data: string,
  day: SnapshotName,
  onDamage?: (message: string) => void,
): QuotaReading | undefined {
  try {
    return findReading(data, day);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    onDamage?.(error.message);
    return undefined;
  }
}

/** The newest of the last readings up to that day that knew the filesets' junctions. */
export function lastMappedReading(data: string, { device, acq }: SnapshotName): QuotaReading | undefined {
  const days = readingDays(data, device).filter((day) => day <= acq);
  for (const day of days.slice(-READINGS_BACK).reverse()) {
    const reading = findIntactReading(data, { device, acq: day });
    if (isMapped(reading)) return reading;
  }
  return undefined;
}

export function isMapped(reading?: QuotaReading): boolean {
  return reading?.quotas?.some(({ place }) => place !== undefined) ?? false;
}
