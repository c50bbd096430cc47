// What keeps a bad day's snapshot from passing for the truth.
import { InputError } from '../../base/errors.js';
import { findSnapshot, snapshotDays } from '../../store/snapshot/catalog.js';
import { isPartial, lacksOf, shrunkWarning } from '../../store/snapshot/caveats.js';
import { blindSpotsOf, differInSpecialFiles } from '../../store/snapshot/coverage.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { describeGaps, describeLeftOut, type MountFacts, someOf } from '../../store/snapshot/scan-report.js';
import { sumCounts } from '../churn/counts.js';
import type { Role, RunChurn } from '../churn/steps.js';
import type { Run } from './run.js';

/** Days of ingested listings know nothing of mounts, and are passed over. */
const MAX_DAYS_BACK = 60;
/** So few, with as many new ones in their place, are no loss. */
const FEW_FILES = 10;

/** The mount that held `path` at the device's latest scan. */
export function lastMountOf(data: string, device: string, path: string): MountFacts | undefined {
  const manifests = snapshotDays(data, device)
    .slice(-MAX_DAYS_BACK)
    .flatMap((acq) => findSnapshot(data, device, acq) ?? [])
    .filter(({ scan }) => scan?.mount);
  const latest = manifests.sort((a, b) => (a.startedAt < b.startedAt ? -1 : 1)).at(-1);
  return latest?.exclusions?.under === path ? latest.scan?.mount : undefined;
}

/** A tree that only looks empty needs another remedy than --allow-empty. */
export function emptyRunError({ scan, listing, exclusions }: Run): InputError {
  const report = scan?.report;
  const globs = exclusions?.globs ?? [];
  const causes = [
    ...(report?.unreadable ? [`The scan met ${describeGaps(report)}.`] : []),
    ...describeLeftOut(report?.leftOut ?? []),
    ...(globs.length > 0 ? [`Paths that match these patterns were excluded: ${someOf(globs)}.`] : []),
  ];
  const subject = scan?.view?.folder ?? scan?.path ?? listing;
  const finding = causes.length > 0 ? `The snapshot of ${subject} would be empty` : `${subject} is empty`;
  return new InputError(
    [
      `${finding}: it has no files, which would read as "everything was deleted".`,
      ...causes,
      'If that is right, pass --allow-empty.',
    ].join(' '),
  );
}

/** `current` is the snapshot that the run's day has already. */
export function checkReplacement(run: Run, staged: Manifest, current?: Manifest): void {
  if (!current || run.replaceWhole || isPartial(current) || !isPartial(staged)) return;
  throw new InputError(
    `The snapshot of ${run.device} for ${run.acq} is whole, and stays. The new one is incomplete: it lacks the files of ${lacksOf(staged).join('; ')}. To publish it all the same, pass --replace-whole.`,
  );
}

/** Marks a snapshot from which more than half of the day before, or of the scan that it replaces, has gone. */
export function withShrinking(data: string, staged: Manifest, churn: Partial<Record<Role, RunChurn>>): Manifest {
  for (const since of [churn.prior, churn.current]) {
    const earlier = since && findSnapshot(data, staged.device, since.comparison.earlier);
    if (!earlier) continue;
    const gone = filesGone(earlier, staged, since);
    const shrunk = { gone, of: filesOf(earlier), since: earlier.acq };
    const isTurnover = gone < FEW_FILES && filesOf(staged) >= shrunk.of;
    if (2 * gone > shrunk.of && !isTurnover)
      return { ...staged, shrunk, warnings: [shrunkWarning(staged, shrunk), ...staged.warnings] };
  }
  return staged;
}

const filesOf = ({ rows, directories }: Manifest): number => rows - directories;

function filesGone(earlier: Manifest, later: Manifest, { rows }: RunChurn): number {
  const { deleted, created, moved } = sumCounts(rows);
  // Where moves cannot be known, every new path may be one.
  const deletedForGood = Number(deleted) - Number(moved ?? created);
  // Churn ignores what a new mount covers, but those files are gone from the snapshot too.
  const [before, after] = [earlier, later].map((each) => blindSpotsOf(each).patterns.join('\0'));
  const isExplained = before !== after || differInSpecialFiles(earlier, later) || isPartial(later);
  return Math.max(deletedForGood, isExplained ? 0 : filesOf(earlier) - filesOf(later));
}
