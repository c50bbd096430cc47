import { rmdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, InputError } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import { tryLock } from '../../base/posix/lock.js';
import { isFarFuture } from '../../base/text/days.js';
import { Pulse, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { removeWork, workPath } from '../../pipeline/run/run.js';
import { rollupFolder } from '../../store/rollups/folder.js';
import { leafFilePaths, listSnapshots, readLeaves, requireSnapshot } from '../../store/snapshot/catalog.js';
import { isPartial } from '../../store/snapshot/caveats.js';
import { changeDay, recoverDevice } from '../../store/snapshot/change-day.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { deviceLockPath, manifestPath } from '../../store/snapshot/paths.js';
import { rememberDay } from '../history.js';
import { measureIfOld } from '../old-usage.js';
import { DEAD_AFTER_DAYS, snapshotUsers, unfinishedRuns } from './in-use.js';
import { type Rule, reasonsToKeep } from './rule.js';
import { type OldFolder, oldRunFiles } from './run-files.js';
import { SpaceCounter } from './space.js';

export interface PruneRequest {
  data: string;
  device: string;
  /** A rule, or the one day to remove. */
  what: Rule | string;
  /** Without this nothing changes. */
  apply: boolean;
  /** The run that asks, if one does. */
  run?: string;
}

export interface PruneItem {
  device: string;
  acq: string;
  kind: 'snapshot' | 'work' | OldFolder['kind'];
  action: 'keep' | 'remove';
  reason: string;
  /** What the removal frees, after those listed before it. */
  bytes: number;
  path: string;
}

interface Step extends Omit<PruneItem, 'device' | 'bytes'> {
  files(): string[];
  carryOut(pulse: Pulse): void | Promise<void>;
}

/** Lists every snapshot, and the other things that go. It is safe to repeat, and to kill. */
export async function prune(
  request: PruneRequest,
  { pulse }: Pick<TaskContext, 'pulse'> = { pulse: new Pulse() },
): Promise<PruneItem[]> {
  const { data, device, apply } = request;
  if (!apply) return measure(device, planSteps(request), pulse);
  let lock = tryLock(deviceLockPath(data, device));
  for (; !lock; lock = tryLock(deviceLockPath(data, device))) await sleep(50).then(() => pulse.advance());
  try {
    recoverDevice(data, device);
    const steps = planSteps(request);
    const items = measure(device, steps, pulse);
    // Snapshots come last, so that a prune that was killed still knows which chunks were to go with them.
    for (const step of steps.toSorted((a, b) => Number(a.kind === 'snapshot') - Number(b.kind === 'snapshot'))) {
      pulse.advance();
      if (step.action === 'remove') await step.carryOut(pulse);
    }
    return items;
  } finally {
    lock.release();
  }
}

export const pruneTask: Task<PruneRequest, PruneItem[]> = task(import.meta.url, prune);

function measure(device: string, steps: Step[], pulse: Pulse): PruneItem[] {
  const space = new SpaceCounter();
  return steps.map(({ acq, kind, action, reason, path, files }) => {
    pulse.advance();
    return { device, acq, kind, action, reason, bytes: action === 'remove' ? space.remove(files()) : 0, path };
  });
}

function planSteps({ data, device, what, run }: PruneRequest): Step[] {
  const manifests = listSnapshots(data, device);
  const all = manifests.map(({ acq }) => acq);
  // A mistyped year must not count as the newest day, which would push out every real one.
  const days = all.every(isFarFuture) ? all : all.filter((day) => !isFarFuture(day));
  const newest = days.at(-1);
  if (newest === undefined) return [];
  const { live, dead } = unfinishedRuns(data);
  const incomplete = new Set(manifests.filter(isPartial).map(({ acq }) => acq));
  const reasons =
    typeof what === 'string'
      ? new Map([[what, what === newest ? ['newest'] : []]])
      : reasonsToKeep(days, what, incomplete);
  if (typeof what !== 'string') for (const day of all.slice(days.length)) reasons.set(day, ['dated in the future']);
  for (const [acq, user] of snapshotUsers(data, device, live, run)) reasons.get(acq)?.push(user);
  if (typeof what === 'string') checkRemovable(requireSnapshot(data, device, what), reasons.get(what) ?? []);
  const snapshots = manifests
    .filter(({ acq }) => reasons.has(acq))
    .map((each) => snapshotStep(data, each, reasons.get(each.acq) ?? [], typeof what === 'string'));
  const leaving = new Set(snapshots.filter((step) => step.action === 'remove').map((step) => step.acq));
  const folders = oldRunFiles(data, device, typeof what === 'string' ? {} : what, { newest, leaving, live });
  const abandoned = dead.filter((each) => each.device === device && typeof what !== 'string');
  return [
    ...snapshots,
    ...folders.map((folder) => removal(folder, () => removeFolder(folder.path))),
    ...abandoned.map(({ id, acq }) =>
      removal(
        {
          kind: 'work',
          acq,
          path: workPath({ data, id }),
          reason: `its run has been still for ${DEAD_AFTER_DAYS} days`,
        },
        () => removeWork(data, id),
      ),
    ),
  ];
}

function checkRemovable({ device, acq }: Manifest, reasons: string[]): void {
  if (reasons.length === 0) return;
  const remedy = reasons[0] === 'newest' ? 'Take a later one first.' : 'Wait for that to end, or cancel it.';
  throw new InputError(`The snapshot of ${device} for ${acq} stays (${reasons.join(', ')}). ${remedy}`);
}

function removal(item: Omit<Step, 'action' | 'files' | 'carryOut'>, carryOut: Step['carryOut']): Step {
  return { ...item, action: 'remove', files: () => [item.path], carryOut };
}

function snapshotStep(data: string, manifest: Manifest, reasons: string[], isChosen: boolean): Step {
  const path = manifestPath(data, manifest);
  const reason = reasons.join(', ') || (isChosen ? 'chosen' : 'no rule keeps it');
  return {
    kind: 'snapshot',
    acq: manifest.acq,
    path,
    action: reasons.length > 0 ? 'keep' : 'remove',
    reason: isPartial(manifest) ? `${reason} (incomplete)` : reason,
    files: () => [
      ...readLeaves(data, manifest).flatMap((leaf) => leafFilePaths(data, manifest, leaf)),
      rollupFolder(data, manifest),
    ],
    async carryOut(pulse): Promise<void> {
      await measureIfOld(data, manifest, { pulse });
      rememberDay(data, manifest);
      changeDay(data, manifest, () => {
        rmSync(path);
        // The manifest must be gone for good before its files are.
        syncPath(dirname(path));
      });
    },
  };
}

/** The run's folder goes with the last thing in it. */
function removeFolder(path: string): void {
  rmSync(path, { recursive: true, force: true });
  try {
    rmdirSync(dirname(path));
  } catch (error) {
    if (errorCode(error) !== 'ENOTEMPTY') throw error;
  }
}
