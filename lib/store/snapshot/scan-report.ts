import type { AccessTimes } from '../../base/posix/mounts.js';
import { printable } from '../../base/text/names.js';
import { counted, formatCount } from '../../base/text/units.js';

/** A place that the scan should have read and could not. `path` is text, as in a snapshot's `path` column. */
export interface Gap {
  path: string;
  /** An error code such as `EACCES`, or a few words. */
  cause: string;
}

/** A directory that the scan stayed out of on purpose. */
export interface LeftOut {
  path: string;
  reason: 'other file system' | 'second mount' | 'mounted file' | 'snapshot folder' | 'data directory';
}

/** The mount that holds the scanned directory. */
export interface MountFacts {
  point: string;
  /** Whether the scanned directory is the mount point itself. */
  isMountPoint: boolean;
  type: string;
  source: string;
  accessTimes: AccessTimes;
}

/** What only GPFS's own engine can read of its files. */
export type GpfsAttribute = 'pool' | 'fileset' | 'heat' | 'misc';

/** The optional keys are absent where there is nothing to say, and from reports of the first release. */
export interface ScanReport {
  entries: number;
  /** Entries that were removed or replaced while the scan ran. */
  vanished: number;
  /** Entries that could not be read, whatever the cause. What lies below such a directory may be missing. */
  unreadable: number;
  /** Mount points that the scan did not enter. */
  otherFileSystems: number;
  /** The first unreadable paths, each with its cause. */
  examples: string[];
  /** The first MAX_NAMED of the unreadable entries. */
  gaps?: Gap[];
  /** The first MAX_NAMED for each reason. */
  leftOut?: LeftOut[];
  /** The first directories that were removed or moved away before their turn. `vanished` counts them. */
  departed?: string[];
  /** Entries that matched an exclusion. A directory counts as one. */
  excluded?: number;
  /** Stubs that lost their record or were written to, and files that may be such. `examples` has the first. */
  damagedStubs?: { count: number; examples: string[] };
  mount?: MountFacts;
  /** Set where the built-in scanner read a GPFS: the columns that it left null. */
  unseen?: GpfsAttribute[];
}

export const MAX_EXAMPLES = 5;
export const MAX_NAMED = 10_000;
const MAX_NAMED_LENGTH = 4096;
const MAX_SHOWN_LENGTH = 1000;

export function emptyScanReport(): ScanReport {
  return { entries: 0, vanished: 0, unreadable: 0, otherFileSystems: 0, examples: [] };
}

/** Of a very long path, the nearest ancestor that is short enough stands for it. */
const shortened = (path: string): string =>
  path.length > MAX_NAMED_LENGTH ? path.slice(0, path.lastIndexOf('/', MAX_NAMED_LENGTH)) : path;

export function addGap(report: ScanReport, path: string, cause: string): void {
  report.unreadable++;
  if (report.examples.length < MAX_EXAMPLES) report.examples.push(`${path.slice(0, MAX_SHOWN_LENGTH)} (${cause})`);
  report.gaps ??= [];
  if (report.gaps.length < MAX_NAMED) report.gaps.push({ path: shortened(path), cause });
}

export function addDeparted(report: ScanReport, path: string): void {
  report.vanished++;
  report.departed ??= [];
  if (report.departed.length < MAX_EXAMPLES) report.departed.push(shortened(path));
}

export function addDamagedStub(report: ScanReport, path: string, condition: string): void {
  addDamagedStubs(report, { count: 1, examples: [`${path.slice(0, MAX_SHOWN_LENGTH)} (${condition})`] });
}

function addDamagedStubs(report: ScanReport, more: NonNullable<ScanReport['damagedStubs']>): void {
  const { count = 0, examples = [] } = report.damagedStubs ?? {};
  report.damagedStubs = { count: count + more.count, examples: [...examples, ...more.examples].slice(0, MAX_EXAMPLES) };
}

export function addLeftOut(report: ScanReport, path: string, reason: LeftOut['reason']): void {
  if (reason === 'other file system') report.otherFileSystems++;
  nameLeftOut(report, { path: shortened(path), reason });
}

function nameLeftOut(report: ScanReport, place: LeftOut): void {
  report.leftOut ??= [];
  // NetApp can show a snapshot folder in every directory, and those must not crowd out the mounts.
  const room = place.reason === 'snapshot folder' ? MAX_NAMED / 100 : MAX_NAMED;
  if (report.leftOut.length < room) report.leftOut.push(place);
}

export function addScanReport(total: ScanReport, part: ScanReport): void {
  for (const key of ['entries', 'vanished', 'unreadable', 'otherFileSystems'] as const) total[key] += part[key];
  total.examples = [...total.examples, ...part.examples].slice(0, MAX_EXAMPLES);
  if (part.gaps) total.gaps = [...(total.gaps ?? []), ...part.gaps].slice(0, MAX_NAMED);
  if (part.departed) total.departed = [...(total.departed ?? []), ...part.departed].slice(0, MAX_EXAMPLES);
  if (part.damagedStubs) addDamagedStubs(total, part.damagedStubs);
  if (part.excluded) total.excluded = (total.excluded ?? 0) + part.excluded;
  for (const place of part.leftOut ?? []) nameLeftOut(total, place);
}

/** For results that pass through Temporal, which limits their size. */
export function briefReport(report: ScanReport): ScanReport {
  const { gaps, leftOut } = report;
  return {
    ...report,
    ...(gaps && { gaps: gaps.slice(0, 20) }),
    ...(leftOut && { leftOut: leftOut.slice(0, 20) }),
  };
}

/** "a, b and 3 more". */
export function someOf(names: string[], total: number = names.length): string {
  const shown = names.slice(0, MAX_EXAMPLES).map((name) => printable(name.slice(0, MAX_SHOWN_LENGTH + 100)));
  return shown.join(', ') + (total > shown.length ? ` and ${formatCount(total - shown.length)} more` : '');
}

/** What could not be read, as a phrase. */
export function describeGaps({ unreadable, examples }: ScanReport): string {
  return `${counted(unreadable, 'unreadable entry', 'unreadable entries')}: ${someOf(examples)}`;
}

const LEFT_OUT_WORDS: Record<LeftOut['reason'], string> = {
  'other file system': 'Mount points of other file systems were not entered',
  'second mount': 'Second mounts of directories that are counted elsewhere were not entered',
  'mounted file': 'Files that are mounted from elsewhere were left out',
  'snapshot folder': 'Snapshot folders were left out',
  'data directory': 'The data directory was left out',
};

/** One sentence for each reason among `places`. */
export function describeLeftOut(places: LeftOut[]): string[] {
  return Object.entries(LEFT_OUT_WORDS).flatMap(([reason, words]) => {
    const paths = places.filter((place) => place.reason === reason).map(({ path }) => path);
    return paths.length > 0 ? [`${words}: ${someOf(paths.sort())}.`] : [];
  });
}

export function stubWarnings({ damagedStubs }: Pick<ScanReport, 'damagedStubs'> = {}): string[] {
  if (!damagedStubs) return [];
  const { count, examples } = damagedStubs;
  return [
    `${counted(count, 'file')} may read as zeros: ${someOf(examples, count)}. \`ilm ngls\` tells more, and \`ilm ngrecall\` fills a stub that has lost its record.`,
  ];
}

export function scanWarnings(report: ScanReport): string[] {
  const { vanished, unreadable, otherFileSystems, examples, departed } = report;
  const warnings: string[] = [];
  if (unreadable > 0) {
    const churn = report.gaps?.length === unreadable ? 'but churn does not' : 'so churn may';
    const isDenied = examples.some((example) => example.endsWith('(EACCES)'));
    const remedy = isDenied ? 'Scan as a user who can read' : 'Scan again to read';
    warnings.push(
      `${counted(unreadable, 'unreadable entry', 'unreadable entries')}. The files in them are missing from this snapshot, ` +
        `${churn} count them as deleted. ${remedy}: ${examples.map(printable).join(', ')}`,
    );
  }
  if (vanished > 0) {
    const directories = departed
      ? ` These directories were removed or moved before their turn: ${someOf(departed)}.`
      : '';
    warnings.push(`${counted(vanished, 'entry', 'entries')} vanished during the scan.${directories}`);
  }
  if (otherFileSystems > 0)
    warnings.push(`${counted(otherFileSystems, 'mount point')} of other file systems not entered.`);
  return [...warnings, ...stubWarnings(report), ...unseenWarnings(report)];
}

export function unseenWarnings({ unseen }: Pick<ScanReport, 'unseen'> = {}): string[] {
  if (!unseen) return [];
  const marks = unseen.includes('misc')
    ? ''
    : " Of misc, it sees only what the built-in mover did, and no other HSM's M or V.";
  return [
    `The built-in scanner cannot read GPFS's ${unseen.join(', ')}, so these are null and a rule that needs one is refused.${marks} Scan as root with mmapplypolicy to get them.`,
  ];
}
