// Where a snapshot's roll-ups lie. They are a cache: whatever is missing is made again, or done without.
import { createHash } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { batchByWeight } from '../../base/batches.js';
import { unlessMissing } from '../../base/errors.js';
import type { Leaf, Manifest } from '../snapshot/manifest.js';
import type { SnapshotName } from '../snapshot/paths.js';

/** A Parquet file of a snapshot, by the index of its leaf and its own. */
export type FileNumber = [leaf: number, file: number];

export interface RollupIndex {
  /** The age from which `cold` counts. */
  coldDays: number;
  /** The files that each part sums up. */
  parts: FileNumber[][];
}

/** A change to the rows, or to the classes that they use, needs a new one. */
const VERSION = 'v1';
const PART_ROWS = 250_000;

const deviceFolder = (data: string, device: string): string => join(data, 'rollups', device);

export function rollupFolder(data: string, { device, acq, id }: SnapshotName & { id: string }): string {
  return join(deviceFolder(data, device), `${acq}.${id}.${VERSION}`);
}

export const indexPath = (folder: string): string => join(folder, 'index.json');
/** Has each name of a file after its first. It is empty if there are none. */
export const linksPath = (folder: string): string => join(folder, 'links.rollup');

/** Named after what it sums up, so that a part which outlives its index cannot pass for one of the next index. */
export function partPath(folder: string, files: FileNumber[], coldDays: number): string {
  const digest = createHash('sha256').update(JSON.stringify([files, coldDays]));
  return join(folder, `${digest.digest('hex').slice(0, 32)}.rollup`);
}

/** Deals files into parts, in order. */
export function groupFiles<File>(files: File[], rowsOf: (file: File) => number): File[][] {
  return batchByWeight(files, rowsOf, PART_ROWS);
}

/** `parts`, and more for the files that those leave out. */
export function completeParts(leaves: Leaf[], parts: FileNumber[][]): FileNumber[][] {
  const covered = new Set(parts.flat().map(String));
  const all = leaves.flatMap(({ files }, leaf) => files.map((_, file): FileNumber => [leaf, file]));
  const rest = all.filter((file) => !covered.has(String(file)));
  return [...parts, ...groupFiles(rest, ([leaf, file]) => leaves[leaf]?.files[file]?.rows ?? 0)];
}

/** Removes a day's roll-ups, except those of its manifest. */
export function tidyRollups(data: string, { device, acq }: SnapshotName, manifest?: Manifest): void {
  const kept = manifest && basename(rollupFolder(data, manifest));
  for (const name of unlessMissing(() => readdirSync(deviceFolder(data, device))) ?? []) {
    if (name.startsWith(`${acq}.`) && name !== kept)
      rmSync(join(deviceFolder(data, device), name), { recursive: true, force: true, maxRetries: 3 });
  }
}
