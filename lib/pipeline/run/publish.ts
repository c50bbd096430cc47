import { renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../base/errors.js';
import { readJsonIfPresent, syncPath, writeAtomically } from '../../base/files.js';
import { type Lock, tryLock } from '../../base/posix/lock.js';
import { syncAll } from '../../base/posix/sync.js';
import { type Pulse, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { findSnapshot } from '../../store/snapshot/catalog.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import { changeDay, recoverDevice } from '../../store/snapshot/change-day.js';
import { placeLeaf } from '../../store/snapshot/hive.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { deviceLockPath, hiveFolder, leavesPath, manifestPath } from '../../store/snapshot/paths.js';
import { briefReport, stubWarnings } from '../../store/snapshot/scan-report.js';
import { describeViews } from '../../store/snapshot/view.js';
import { countsAsText, sumCounts } from '../churn/counts.js';
import { type ChurnDay, churnDbPath, storeChurn, storedPriorDay } from '../churn/database.js';
import { churnKey, collectChurn, type RunChurn } from '../churn/steps.js';
import { badLinesPath } from '../convert/bad-lines.js';
import { flatFolder } from '../convert/flat.js';
import { placeRollups } from '../partition/rollups.js';
import { type StagedSnapshot, stageSnapshot } from '../partition/stage.js';
import { withUsage } from '../usage.js';
import { checkReplacement, withShrinking } from './losses.js';
import { type Run, workPath } from './run.js';
import type { ChurnSummary, RunSummary } from './summary.js';

type Job = { run: Run; key: string };

/** Publishes the staged snapshot with its churn. Gives null if the neighbours changed, so churn must be planned again. */
async function publish({ run, key }: Job, context: TaskContext): Promise<RunSummary | null> {
  const lock = await lockDevice(run, context.pulse);
  try {
    recoverDevice(run.data, run.device);
    const current = findSnapshot(run.data, run.device, run.acq);
    const summaryPath = workPath(run, 'summary.json');
    if (current?.id === run.id) return readJsonIfPresent<RunSummary>(summaryPath) ?? null;
    if (current && (current.scannedAt ?? current.startedAt) > run.startedAt) {
      throw new InputError(
        `A run that started later has made the snapshot of ${run.device} for ${run.acq}, so this one is dropped.`,
      );
    }
    if (churnKey(run) !== key) return null;
    const measured = await withUsage(run, await stageSnapshot(run), context);
    checkReplacement(run, measured.manifest, current);
    const churn = await collectChurn(run, key, context);
    const staged = { ...measured, manifest: withShrinking(run.data, measured.manifest, churn) };
    const days: ChurnDay[] = [{ day: run.acq, rows: churn.prior?.rows ?? [] }];
    // Rows that compare with a later day, since pruned, say more than these would.
    if (churn.successor && (storedPriorDay(run.data, run.device, churn.successor.comparison.later) ?? '') <= run.acq) {
      days.push({ day: churn.successor.comparison.later, rows: churn.successor.rows });
    } else churn.successor = undefined;
    const summary: RunSummary = {
      ...summarize(run, staged.manifest),
      churn: sumChurn(churn.prior) ?? null,
      sinceReplaced: sumChurn(churn.current),
      corrected: sumChurn(churn.successor),
    };
    writeAtomically(summaryPath, JSON.stringify(summary));
    changeDay(run.data, run, () => commit(run, staged, days, context.pulse));
    return summary;
  } finally {
    lock.release();
  }
}

export const publishTask: Task<Job, RunSummary | null> = task(import.meta.url, publish);

async function lockDevice(run: Run, pulse: Pulse): Promise<Lock> {
  for (;;) {
    const lock = tryLock(deviceLockPath(run.data, run.device));
    if (lock) return lock;
    pulse.advance();
    await sleep(50);
  }
}

/** Everything that needs space comes before the one rename that makes the snapshot exist. */
function commit(run: Run, staged: StagedSnapshot, days: ChurnDay[], pulse: Pulse): void {
  const { manifest, leaves } = staged;
  const { data } = run;
  const placed = leaves.flatMap(({ leaf, paths }) => {
    pulse.advance(1);
    return placeLeaf(
      data,
      manifest,
      leaf,
      paths.map((path) => workPath(run, path)),
    );
  });
  const parents = leaves.length > 0 ? [hiveFolder(data, run.device), join(data, 'hive')] : [];
  syncAll([...placed, ...parents, join(data, 'snapshots'), data]);
  placeRollups(run, staged);
  writeAtomically(leavesPath(data, manifest), JSON.stringify(leaves.map(({ leaf }) => leaf)));
  const path = manifestPath(data, manifest);
  writeAtomically(`${path}.tmp`, `${JSON.stringify(manifest, null, 1)}\n`);
  pulse.advance();
  storeChurn(data, run.device, days);
  renameSync(`${path}.tmp`, path);
  syncPath(dirname(path));
}

function sumChurn(churn?: RunChurn): ChurnSummary | undefined {
  return (
    churn && {
      log_dt: churn.comparison.later,
      prior_log_dt: churn.comparison.earlier,
      ...countsAsText(sumCounts(churn.rows)),
    }
  );
}

function summarize(run: Run, manifest: Manifest): Omit<RunSummary, 'churn'> {
  const { device, acq, rows, directories, bytes, usage, tlds, badLines, repeatedPaths, unusualTimes, scan } = manifest;
  const { isPartial, warnings, notes: leftOut } = caveatsOf(manifest);
  const notes = [...describeViews(manifest.views), ...leftOut];
  const alerts = [...warnings, ...stubWarnings(scan), ...(run.scan?.alerts ?? [])];
  return {
    device,
    acq,
    files: rows - directories,
    directories,
    bytes,
    usage,
    tlds,
    badLines,
    repeatedPaths,
    unusualTimes,
    scan: scan && briefReport(scan),
    isPartial,
    warnings: manifest.warnings,
    notes: notes.length > 0 ? notes : undefined,
    alerts: alerts.length > 0 ? alerts : undefined,
    used: {},
    paths: {
      hive: hiveFolder(run.data, device),
      churnDb: churnDbPath(run.data),
      listing: run.listing,
      flat: run.keepFlat ? flatFolder(run) : undefined,
      badLines: badLines > 0 ? badLinesPath(run) : undefined,
    },
  };
}
