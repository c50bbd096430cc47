import type { ScanReport } from '../../store/snapshot/scan-report.js';
import { livePath, type View } from '../../store/snapshot/view.js';
import { findMountFacts } from './mount-facts.js';

/** The report of a snapshot's scan, as of the live directory. A snapshot's own mount comes and goes. */
export function asLiveReport(report: ScanReport, view: View): ScanReport {
  const live = (path: string): string => livePath(view, path);
  const placed = <T extends { path: string }>(place: T): T => ({ ...place, path: live(place.path) });
  const { examples, gaps, leftOut, departed, damagedStubs } = report;
  return {
    ...report,
    examples: examples.map(live),
    gaps: gaps?.map(placed),
    leftOut: leftOut?.map(placed),
    departed: departed?.map(live),
    damagedStubs: damagedStubs && { ...damagedStubs, examples: damagedStubs.examples.map(live) },
    mount: findMountFacts(view.live),
  };
}
