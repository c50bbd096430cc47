// What whoever reads a snapshot must know about it. Manifests of the first release give what they recorded.
import type { AccessTimes } from '../../base/posix/mounts.js';
import { printable } from '../../base/text/names.js';
import { counted, formatCount } from '../../base/text/units.js';
import type { Manifest } from './manifest.js';
import { describeGaps, describeLeftOut, type Gap, type LeftOut, someOf } from './scan-report.js';

export interface Caveats {
  /** Whether files are known to be missing. */
  isPartial: boolean;
  /** The places that could not be read, as far as they are known. */
  gaps: Gap[];
  /** The directories that were left out on purpose. These do not make a snapshot partial. */
  leftOut: LeftOut[];
  excluded: string[];
  /** Undefined for an ingested listing, and for a snapshot of the first release. */
  accessTimes?: AccessTimes;
  /** Sentences that are safe for a terminal. Show these wherever the snapshot is read: it is incomplete, or has shrunk. */
  warnings: string[];
  /** Show these wherever a file is called cold or its access time is used. */
  coldWarnings: string[];
  /** What was left out on purpose. */
  notes: string[];
}

export function caveatsOf(manifest: Manifest): Caveats {
  const { device, acq, scan, exclusions, shrunk } = manifest;
  const name = `The snapshot of ${device} for ${acq}`;
  const lacks = lacksOf(manifest);
  const leftOut = scan?.leftOut ?? [];
  const excluded = exclusions?.globs ?? [];
  const warnings = lacks.length > 0 ? [`${name} is incomplete. It lacks the files of ${lacks.join('; ')}.`] : [];
  if (shrunk) warnings.push(shrunkWarning(manifest, shrunk));
  const notes = describeLeftOut(leftOut);
  if (scan?.otherFileSystems && !scan.leftOut)
    notes.push(`${counted(scan.otherFileSystems, 'mount point')} of other file systems not entered.`);
  if (manifest.excludedLines)
    notes.push(
      `Left out of the listing, as excluded or in a snapshot folder: ${counted(manifest.excludedLines, 'line')}.`,
    );
  if (excluded.length > 0) notes.push(`Paths that match these patterns were excluded: ${someOf(excluded)}.`);
  return {
    isPartial: lacks.length > 0,
    gaps: scan?.gaps ?? [],
    leftOut,
    excluded,
    accessTimes: scan?.mount?.accessTimes,
    warnings,
    coldWarnings: scan?.mount?.accessTimes === 'noatime' ? [noatimeWarning(scan.mount.point)] : [],
    notes,
  };
}

export function isPartial(manifest: Manifest): boolean {
  return lacksOf(manifest).length > 0;
}

export function shrunkWarning({ device, acq }: Manifest, { gone, of, since }: NonNullable<Manifest['shrunk']>): string {
  const earlier = since === acq ? 'the scan that it replaced' : since;
  return `The snapshot of ${device} for ${acq} has lost more than half of the files: ${formatCount(gone)} of the ${formatCount(of)} of ${earlier} are gone.`;
}

export function noatimeWarning(mountPoint: string): string {
  return `${printable(mountPoint)} is mounted with noatime, so reading a file leaves its access time as it was. A file that looks cold may be in daily use.`;
}

/** A phrase for each kind of loss. */
export function lacksOf({ scan, badLines, lacksChunk, skippedEntries, warnings }: Manifest): string[] {
  const lacks: string[] = [];
  if (scan?.unreadable) lacks.push(describeGaps(scan));
  if (badLines > 0) lacks.push(`${counted(badLines, 'bad line')} of its listing`);
  if (skippedEntries) lacks.push(`${counted(skippedEntries, 'entry', 'entries')} that mmapplypolicy skipped`);
  // The first release recorded a missing chunk only in words.
  if (lacksChunk ?? warnings.some((warning) => warning.includes(' lacks the chunk before ')))
    lacks.push('a chunk that is missing from its listing');
  return lacks;
}
