// What stands beside every answer from a snapshot, so that no reader words it differently or forgets a part.
import { type Caveats, caveatsOf } from '../store/snapshot/caveats.js';
import type { Manifest } from '../store/snapshot/manifest.js';
import { scanWarnings } from '../store/snapshot/scan-report.js';
import { describeMovedSince, movedSince } from '../tiering/moved-since.js';
import type { Day } from './history.js';

/** What is wrong with a snapshot. That it is incomplete comes first. */
export function warningsOf(manifest: Manifest, caveats: Caveats = caveatsOf(manifest)): string[] {
  const { warnings, coldWarnings, notes } = caveats;
  const saidElsewhere = new Set([...warnings, ...coldWarnings, ...notes]);
  // The run's own words on what it could not read name the same paths as the caveat.
  if (manifest.scan?.unreadable) saidElsewhere.add(scanWarnings(manifest.scan)[0] ?? '');
  return [...warnings, ...manifest.warnings.filter((warning) => !saidElsewhere.has(warning))];
}

/** A sentence on what plans have moved since the snapshot's scan began, if they moved anything. */
export function movesSince(data: string, day: Day): string | undefined {
  const moved = movedSince(data, day);
  return moved && describeMovedSince(moved);
}
