import { printable } from '../../base/text/names.js';
import { counted } from '../../base/text/units.js';

export interface ScanReport {
  entries: number;
  /** Entries that were removed or replaced while the scan ran. */
  vanished: number;
  /** Entries that could not be read. Nothing below such a directory is in the listing. */
  unreadable: number;
  /** Mount points that the scan did not enter. */
  otherFileSystems: number;
  /** The first unreadable paths, each with its cause. */
  examples: string[];
}

export const MAX_EXAMPLES = 5;

export function emptyScanReport(): ScanReport {
  return { entries: 0, vanished: 0, unreadable: 0, otherFileSystems: 0, examples: [] };
}

export function addScanReport(total: ScanReport, part: ScanReport): void {
  for (const key of ['entries', 'vanished', 'unreadable', 'otherFileSystems'] as const) total[key] += part[key];
  total.examples = [...total.examples, ...part.examples].slice(0, MAX_EXAMPLES);
}

export function scanWarnings({ vanished, unreadable, otherFileSystems, examples }: ScanReport): string[] {
  const warnings: string[] = [];
  if (unreadable > 0) {
    warnings.push(
      `${counted(unreadable, 'unreadable entry', 'unreadable entries')}. The files in them are missing from this snapshot, ` +
        `so churn may count them as deleted. Scan as a user who can read: ${examples.map(printable).join(', ')}`,
    );
  }
  if (vanished > 0) warnings.push(`${counted(vanished, 'entry', 'entries')} vanished during the scan.`);
  if (otherFileSystems > 0)
    warnings.push(`${counted(otherFileSystems, 'mount point')} of other file systems not entered.`);
  return warnings;
}
