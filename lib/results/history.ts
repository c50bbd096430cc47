// What is known of each day of a device. When a snapshot is pruned, its totals and warnings stay in `DATA/history/`.
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../base/errors.js';
import { readJson, readJsonIfPresent, writeAtomically } from '../base/files.js';
import { findSnapshot, readLeaves, snapshotDays } from '../store/snapshot/catalog.js';
import type { Leaf, Manifest } from '../store/snapshot/manifest.js';
import { findOldUsage, withOldUsage } from './old-usage.js';

export type TldTotals = Pick<Leaf, 'tld' | 'rows' | 'directories' | 'bytes' | 'kballoc' | 'usage'>;

export interface Day extends Manifest {
  isPruned?: boolean;
}

const VERSION = 1;

const historyPath = (data: string, device: string, name: string = ''): string => join(data, 'history', device, name);

/** Call this before the snapshot is removed, and after `measureIfOld`. */
export function rememberDay(data: string, manifest: Manifest): void {
  const { device, acq } = manifest;
  const tlds = withOldUsage(data, manifest, readLeaves(data, manifest)).map(
    ({ tld, rows, directories, bytes, kballoc, usage }): TldTotals => ({
      tld,
      rows,
      directories,
      bytes,
      kballoc,
      usage,
    }),
  );
  const usage = manifest.usage ?? findOldUsage(data, manifest)?.usage;
  mkdirSync(historyPath(data, device), { recursive: true });
  writeAtomically(historyPath(data, device, `${acq}.tlds.json`), JSON.stringify(tlds));
  writeAtomically(historyPath(data, device, `${acq}.json`), JSON.stringify({ version: VERSION, ...manifest, usage }));
}

export function findDay(data: string, device: string, acq: string): Day | undefined {
  const live = findSnapshot(data, device, acq);
  const pruned = live ? undefined : readJsonIfPresent<Manifest>(historyPath(data, device, `${acq}.json`));
  return pruned ? { ...pruned, isPruned: true } : live;
}

/** Oldest first. */
export function listDays(data: string, device: string): Day[] {
  const names = unlessMissing(() => readdirSync(historyPath(data, device))) ?? [];
  const pruned = names.flatMap((name) => /^(\d{4}-\d\d-\d\d)\.json$/.exec(name)?.[1] ?? []);
  return [...new Set([...pruned, ...snapshotDays(data, device)])]
    .sort()
    .flatMap((acq) => findDay(data, device, acq) ?? []);
}

export function readTldTotals(data: string, day: Day): Map<string | null, TldTotals> {
  // A snapshot may have been pruned since its manifest was read.
  const live = day.isPruned ? undefined : unlessMissing(() => readLeaves(data, day));
  const tlds: TldTotals[] = live ?? readJson<TldTotals[]>(historyPath(data, day.device, `${day.acq}.tlds.json`));
  return new Map(withOldUsage(data, day, tlds).map((each) => [each.tld, each]));
}
