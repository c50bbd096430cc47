import type { TldUsage, Usage } from '../usage/usage.js';
import type { Attribute } from './columns.js';
import type { Exclusions } from './coverage.js';
import type { ScanReport } from './scan-report.js';
import type { View } from './view.js';

/** Totals of bytes are decimal text, since they can pass what a JSON number holds exactly. */
export interface Totals {
  rows: number;
  directories: number;
  /** The sum of `size` over all rows, so a file with several hard links counts once for each. */
  bytes: string;
  kballoc: string;
  /** Rows with a time before 1678 or after 2261. */
  unusualTimes: number;
}

/** A snapshot exists once this is written, at `DATA/snapshots/<device>/<acq>.json`. */
export interface Manifest extends Totals {
  /** The run that made it. A snapshot that replaces another has a new id. */
  id: string;
  device: string;
  acq: string;
  /** When the scan began or, if it was of a file system's snapshot, when that was taken. */
  startedAt: string;
  tlds: number;
  /** The columns that hold a value in at least one row. */
  attributes: Attribute[];
  roots: string[];
  listing: string;
  /** The run's folder, relative to the data directory if it lies there. */
  folder: string;
  parquetBytes: number;
  badLines: number;
  /** Lines dropped because their path was listed before. */
  repeatedPaths: number;
  scan?: ScanReport;
  /** Whether a folder of chunks had one missing. Read it, like the next three, through `caveatsOf`. */
  lacksChunk?: boolean;
  /** What saved output of mmapplypolicy reports as skipped. */
  skippedEntries?: number;
  exclusions?: Exclusions;
  /** Lines of the listing that `exclusions` dropped. The built-in scanner never lists those. */
  excludedLines?: number;
  /** The first of the file system snapshots that were read in place of the live files. */
  views?: View[];
  /** When the scan of such a snapshot began. */
  scannedAt?: string;
  /** Set if more than half of the files of the snapshot before are gone. */
  shrunk?: { gone: number; of: number; since: string };
  /** Absent if the first release wrote it. */
  usage?: Usage;
  warnings: string[];
}

export interface LeafFile {
  name: string;
  rows: number;
  size: number;
  sha256: string;
  /** No path in this file or a later one sorts before this string of bytes. Empty for the first file. */
  low: string;
}

/** One tld of one snapshot. */
export interface Leaf extends Totals {
  tld: string | null;
  /** Equal fingerprints, within one data directory, mean equal rows. */
  fingerprint: string;
  files: LeafFile[];
  /** For each of LEAF_COLUMNS. */
  nulls: number[];
  memoryBytes: number[];
  /** Absent where it is the sum of the rows. */
  usage?: TldUsage;
}

export function sumTotals(parts: Totals[]): Totals {
  const sum = (key: keyof Totals): bigint => parts.reduce((total, part) => total + BigInt(part[key]), 0n);
  return {
    rows: Number(sum('rows')),
    directories: Number(sum('directories')),
    bytes: String(sum('bytes')),
    kballoc: String(sum('kballoc')),
    unusualTimes: Number(sum('unusualTimes')),
  };
}
