import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.js';
import { findRun, type Run } from '../../pipeline/run/run.js';
import { findNeighbours } from '../../store/snapshot/catalog.js';
import { openPlans } from '../../tiering/last-plan.js';

/** Twice as long as one step may take. An interrupted run can be resumed until then. */
export const DEAD_AFTER_DAYS = 28;

/** The runs of all devices that have work files. */
export function unfinishedRuns(data: string): { live: Run[]; dead: Run[] } {
  const ids = (unlessMissing(() => readdirSync(join(data, 'work'))) ?? []).filter((id) => /^[0-9a-f]{12}$/.test(id));
  const runs = ids.flatMap((id) => findRun(data, id) ?? []);
  const dead = runs.filter(
    (run) => Date.now() - lastWritten(join(data, 'work', run.id)) > DEAD_AFTER_DAYS * 86_400_000,
  );
  return { live: runs.filter((run) => !dead.includes(run)), dead };
}

/** A run may end while we look, and then it counts as alive. */
function lastWritten(folder: string): number {
  const paths = (unlessMissing(() => readdirSync(folder)) ?? []).map((name) => join(folder, name));
  return paths
    .concat(folder)
    .reduce((last, path) => Math.max(last, unlessMissing(() => lstatSync(path).mtimeMs) ?? Date.now()), 0);
}

/** Who needs which of the device's snapshots. `finished` has computed its churn, so it needs only its own. */
export function snapshotUsers(
  data: string,
  device: string,
  live: Run[],
  finished?: string,
): [acq: string, user: string][] {
  const byRuns = live
    .filter((run) => run.device === device)
    .flatMap((run) => {
      const neighbours = run.id === finished ? [] : Object.values(findNeighbours(data, device, run.acq));
      const days = new Set([run.acq, ...neighbours.flatMap((manifest) => manifest?.acq ?? [])]);
      return [...days].map((acq): [string, string] => [acq, `in use by run ${run.id}`]);
    });
  return [...byRuns, ...openPlans(data, device).map(({ acq, id }): [string, string] => [acq, `in use by plan ${id}`])];
}
