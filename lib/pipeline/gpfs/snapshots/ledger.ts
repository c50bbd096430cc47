// The GPFS snapshots that runs of this data directory have made. Only one that is recorded here is ever deleted.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../../base/files.js';
import type { SnapshotName } from './commands.js';

/** The workflow that uses a snapshot. */
export interface Holder {
  workflowId: string;
  runId: string;
}

/** It is written before the snapshot is asked for, so a crash at any instant leaves none unrecorded. */
export interface SnapshotRecord extends SnapshotName {
  /** The run's id. */
  run: string;
  /** A copy of the data directory has the same records, and no right to the snapshots. */
  data: string;
  holder: Holder;
  askedAt: string;
  /** GPFS's number for it, once it has been seen. */
  id?: string;
  /** Whether mmcrsnapshot ended with an error, so that the snapshot cannot appear later. */
  isRefused?: boolean;
}

const folderOf = (data: string): string => join(data, 'gpfs-snapshots');
const pathOf = (data: string, run: string): string => join(folderOf(data), `${run}.json`);

/** Whoever makes or deletes a run's snapshot holds this. */
export const recordLockPath = (data: string, run: string): string => join(folderOf(data), `${run}.lock`);

export function findRecord(data: string, run: string): SnapshotRecord | undefined {
  const record = readJsonIfPresent<SnapshotRecord>(pathOf(data, run));
  return record?.data === data ? record : undefined;
}

export function recordedRuns(data: string): string[] {
  const names = unlessMissing(() => readdirSync(folderOf(data))) ?? [];
  return names.flatMap((name) => /^([0-9a-f]{12})\.json$/.exec(name)?.[1] ?? []);
}

/** The snapshots that a workflow has asked for and not yet deleted. */
export function recordsOf(data: string, workflowId: string): SnapshotRecord[] {
  const records = recordedRuns(data).flatMap((run) => findRecord(data, run) ?? []);
  return records.filter(({ holder }) => holder.workflowId === workflowId);
}

export function saveRecord(record: SnapshotRecord): SnapshotRecord {
  mkdirSync(folderOf(record.data), { recursive: true });
  writeAtomically(pathOf(record.data, record.run), JSON.stringify(record));
  return record;
}

export function dropRecord({ data, run }: SnapshotRecord): void {
  rmSync(pathOf(data, run), { force: true });
}
