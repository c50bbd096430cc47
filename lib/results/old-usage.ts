// Snapshots of older releases lack `usage`. They are measured when first needed, and the result is kept beside the
// history of pruned days, so the snapshots themselves never change.
import { mkdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { AnalysisLimits } from '../base/analysis.js';
import { errorCode, InputError, isDiskFull } from '../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../base/files.js';
import { findSnapshot, leafFilePaths, readLeaves } from '../store/snapshot/catalog.js';
import type { Leaf, Manifest } from '../store/snapshot/manifest.js';
import type { SnapshotUsage } from '../store/usage/usage.js';

/** What this process measured and could not write down, by the record's path and the snapshot's id. */
const unsaved = new Map<string, SnapshotUsage>();

function recordPath(data: string, { device, acq }: Manifest): string {
  return join(data, 'history', device, `${acq}.usage.json`);
}

/** Of an old snapshot that `measureIfOld` has seen, even if it was pruned since. */
export function findOldUsage(data: string, manifest: Manifest): SnapshotUsage | undefined {
  const path = recordPath(data, manifest);
  const record = readJsonIfPresent<SnapshotUsage & { id: string }>(path);
  return record?.id === manifest.id ? record : unsaved.get(path + manifest.id);
}

/** Gives the leaves of an old snapshot their `usage`, if it has been measured. */
export function withOldUsage<Part extends Pick<Leaf, 'tld' | 'usage'>>(
  data: string,
  manifest: Manifest,
  leaves: Part[],
): Part[] {
  const byTld = new Map(findOldUsage(data, manifest)?.tlds);
  return byTld.size > 0 ? leaves.map((leaf) => ({ ...leaf, usage: byTld.get(leaf.tld) })) : leaves;
}

/** The manifest with its `usage`. That stays absent only if the snapshot's rows are gone or cannot be read. */
export async function measureIfOld<Snapshot extends Manifest>(
  data: string,
  manifest: Snapshot,
  limits?: AnalysisLimits,
): Promise<Snapshot> {
  if (manifest.usage) return manifest;
  const found = findOldUsage(data, manifest) ?? (await measure(data, manifest, limits));
  return { ...manifest, usage: found?.usage };
}

async function measure(data: string, manifest: Manifest, limits?: AnalysisLimits): Promise<SnapshotUsage | undefined> {
  const isLive = (): boolean => findSnapshot(data, manifest.device, manifest.acq)?.id === manifest.id;
  if (!isLive()) return undefined;
  const { measureUsage } = await import('../store/usage/measure.js');
  let measured: SnapshotUsage;
  try {
    const parts = readLeaves(data, manifest).map((leaf) => ({ leaf, paths: leafFilePaths(data, manifest, leaf) }));
    measured = await measureUsage(manifest, parts, limits);
  } catch (error) {
    // One damaged day must not keep the others from being listed or reported.
    const isUnreadable = error instanceof InputError || ['ENOENT', 'EACCES'].includes(errorCode(error) ?? '');
    if (isLive() && !isUnreadable) throw error;
    return undefined;
  }
  const path = recordPath(data, manifest);
  if (!save(data, path, { id: manifest.id, ...measured })) unsaved.set(path + manifest.id, measured);
  return measured;
}

function save(data: string, path: string, record: object): boolean {
  // A folder that root made here would keep the directory's owner from pruning.
  if (statSync(data).uid !== process.geteuid?.()) return false;
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeAtomically(path, JSON.stringify(record));
    return true;
  } catch (error) {
    if (isDiskFull(error) || ['EROFS', 'EACCES', 'EPERM'].includes(errorCode(error) ?? '')) return false;
    throw error;
  }
}
