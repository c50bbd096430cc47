// Deletes the GPFS snapshots that runs have made.
import { rmSync } from 'node:fs';
import { describeError, InputError } from '../../../base/errors.js';
import { lock, tryLock } from '../../../base/posix/lock.js';
import type { Context } from '../../../site/context.js';
import { someOf } from '../../../store/snapshot/scan-report.js';
import { deleteSnapshot, type ListedSnapshot, listSnapshots, snapshotArguments } from './commands.js';
import { dropRecord, findRecord, type Holder, recordedRuns, recordLockPath, type SnapshotRecord } from './ledger.js';

const DAY_MS = 86_400_000;
const STRAY_AFTER_MS = 3 * DAY_MS;

/** Deletes the run's snapshot, if it has one. Gives a warning if that fails, and the record stays for a later run. */
export async function releaseSnapshot(context: Context, id: string): Promise<string[]> {
  const held = await lock(recordLockPath(context.data, id));
  return release(context, id).finally(() => held.release());
}

/** Deletes what the runs that have ended left behind. */
export async function clearAbandoned(
  context: Context,
  hasEnded: (holder: Holder) => Promise<boolean>,
): Promise<string[]> {
  const warnings: string[] = [];
  for (const id of recordedRuns(context.data)) {
    try {
      const record = findRecord(context.data, id);
      const held = record && (await hasEnded(record.holder)) && tryLock(recordLockPath(context.data, id));
      if (held) warnings.push(...(await release(context, id).finally(() => held.release())));
    } catch (error) {
      warnings.push(`Run ${id} may have left a GPFS snapshot, which could not be checked: ${describeError(error)}`);
    }
  }
  return warnings;
}

async function release(context: Context, id: string): Promise<string[]> {
  const record = findRecord(context.data, id);
  try {
    if (record && !(await ensureGone(context, record))) return [];
  } catch (error) {
    if (!record || !(error instanceof InputError)) throw error;
    return [
      `The GPFS snapshot ${record.name} was not deleted: ${error.message} The next scan tries again, and \`mmdelsnapshot ${snapshotArguments(record).join(' ')}\` does it at once.`,
    ];
  }
  if (record) dropRecord(record);
  rmSync(recordLockPath(context.data, id), { force: true });
  return [];
}

/** Gives false for a snapshot that is not there and may yet appear. */
async function ensureGone({ site }: Context, record: SnapshotRecord): Promise<boolean> {
  // One of the same name and another number is somebody else's.
  const isOurs = ({ name, id }: ListedSnapshot): boolean => name === record.name && (record.id ?? id) === id;
  const exists = async (): Promise<boolean> => (await listSnapshots(site.gpfs, record.fileSystem)).some(isOurs);
  if (!(await exists()))
    return record.id !== undefined || record.isRefused || Date.now() - Date.parse(record.askedAt) > DAY_MS;
  const { failure } = await deleteSnapshot(site.gpfs, record);
  if (failure && (await exists())) throw new InputError(failure);
  return true;
}

/** Old snapshots with names like ours. Their data directory may have been lost or moved, so nothing else would tell. */
export function strayWarnings(data: string, listed: ListedSnapshot[]): string[] {
  const recorded = new Set(recordedRuns(data).map((id) => findRecord(data, id)?.name));
  const isOld = (name: string): boolean => {
    const [, year, month, day] = /^ilm-(\d{4})(\d\d)(\d\d)T\d{6}Z-[0-9a-f]{16}$/.exec(name) ?? [];
    return Date.now() - Date.parse(`${year}-${month}-${day}`) > STRAY_AFTER_MS;
  };
  const strays = listed.map(({ name }) => name).filter((name) => isOld(name) && !recorded.has(name));
  if (strays.length === 0) return [];
  return [
    `${listed[0]?.fileSystem} has old snapshots that a run of another data directory made, and they are left alone: ${someOf(strays)}. If nothing scans them, delete them with mmdelsnapshot.`,
  ];
}
