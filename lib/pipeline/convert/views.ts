// Tells a listing of a file system's snapshot from one of live files. Paths here are strings of bytes.
import { InputError } from '../../base/errors.js';
import { printable } from '../../base/text/names.js';
import { formatCount } from '../../base/text/units.js';
import type { Pulse } from '../../base/threads/task.js';
import { bytesAsText } from '../../base/walk/directory.js';
import { type Entry, type LineParser, MalformedLine } from '../../inventory/listing/entry.js';
import { unescapeBytes } from '../../inventory/listing/escaping.js';
import type { ListingFile } from '../../inventory/listing/read-text.js';
import { isNoise } from '../../inventory/listing/record.js';
import { blindSpotTest, exclusionPatterns, SNAPSHOT_FOLDERS } from '../../store/snapshot/coverage.js';
import { someOf } from '../../store/snapshot/scan-report.js';
import { looksLikeSnapshotFolder, type View, viewAround } from '../../store/snapshot/view.js';
import { type Dialect, parserFor } from '../dialects/dialect.js';
import { readLines } from '../dialects/sniff.js';
import type { Run } from '../run/run.js';
import type { Segment } from './segments.js';

const MAX_VIEWS = 10_000;
const MAX_STORED_VIEWS = 100;

const asBytes = (text: string): string => Buffer.from(text).toString('latin1');

/** GPFS gives a snapshot's id as a line's third number, and 0 for a live file. */
export const hasSnapshotId = (line: string): boolean => /^\s*(?:<\d+> )?\d+\s+-?\d+\s+0*[1-9]/.test(line);

const MIXED_WARNING =
  'The listing holds both live files and files of a file system snapshot. Only the live ones were kept.';

const UNPLACED_WARNING =
  'Some lines have the id of a GPFS snapshot, and lie in no known snapshot folder. Their paths were stored as they are, so files may count twice or as churn. If the folder was renamed, give its name with --snapshot-folder.';

/**
 * The snapshots that hold all of a listing's files. There are none if any file is live, so a listing is read to its end
 * only if it is one of snapshots.
 */
export async function findViews(
  run: Run,
  files: ListingFile[],
  dialect: Dialect,
  pulse: Pulse,
): Promise<{ views: View[]; warnings: string[] }> {
  const none = { views: [], warnings: [] };
  const scanned = run.scan?.view && { folder: asBytes(run.scan.view.folder), live: asBytes(run.scan.view.live) };
  const isAllowed = run.exclusions?.snapshotFolders ?? run.isOneChunk;
  if (run.scan?.isFiltered || !(scanned || isAllowed)) return none;
  const parse = parserFor(dialect);
  const found = new Map<string, View>();
  let known: string | undefined;
  let badLines = 0;
  for (const file of files) {
    for await (const lines of readLines(file)) {
      pulse.advance();
      for (const line of lines) {
        if (known && line.startsWith(known, line.indexOf(' -- '))) continue;
        if (isNoise(line)) continue;
        const entry = entryOf(line, parse);
        if (!entry && ++badLines > run.maxBadLines) return none;
        if (!entry || isDirectory(entry)) continue;
        const path = entry.path.toString('latin1');
        if (scanned && path.startsWith(`${scanned.folder}/`)) return { views: [scanned], warnings: [] };
        const view = viewOfLine(run, line, path);
        if (!view) return { views: [], warnings: found.size > 0 && run.exclusions ? [MIXED_WARNING] : [] };
        if (view.folder === path) continue;
        found.set(view.folder, { folder: view.folder, live: view.live });
        if (found.size > MAX_VIEWS) throw tooManyViews(run);
        known = writtenStart(line, view.folder, dialect);
      }
    }
  }
  return { views: chooseViews(run, [...found.values()]), warnings: [] };
}

/** What conversion met of a snapshot's lines among live ones. */
export function snapshotLineWarnings({ exclusions }: Run, segments: Segment[]): string[] {
  if (!exclusions?.snapshotFolders) return [];
  const fates = segments.map(({ snapshotLines }) => snapshotLines);
  if (fates.includes('kept')) return [UNPLACED_WARNING];
  return fates.includes('dropped') ? [MIXED_WARNING] : [];
}

/** For the manifest, as text. */
export function storedViews({ scan }: Run, listed?: View[]): View[] | undefined {
  if (scan?.view) return [{ folder: scan.view.folder, live: scan.view.live }];
  return listed
    ?.slice(0, MAX_STORED_VIEWS)
    .map(({ folder, live }) => ({ folder: bytesAsText(folder), live: bytesAsText(live) }));
}

/** Conversion reports a malformed line. */
function entryOf(line: string, parse: LineParser): Entry | undefined {
  try {
    return parse(Buffer.from(line, 'latin1'));
  } catch (error) {
    if (error instanceof MalformedLine) return undefined;
    throw error;
  }
}

const isDirectory = ({ mode, misc = '' }: Entry): boolean => (mode ? mode.startsWith('d') : misc.includes('D'));

function viewOfLine({ exclusions, isOneChunk, snapshotFolder }: Run, line: string, path: string): View | undefined {
  const under = asBytes(exclusions?.under ?? '/');
  const isMarked = hasSnapshotId(line);
  // Without the id, the other chunks of the listing may be of live files.
  if (isOneChunk && !isMarked) return undefined;
  const named = viewAround(path, (name) => name === snapshotFolder || SNAPSHOT_FOLDERS.includes(name), under);
  return named ?? (isMarked ? viewAround(path, looksLikeSnapshotFolder, under) : undefined);
}

/** How this line writes the start of a path in `folder`. Lines that have the same need no parsing. */
function writtenStart(line: string, folder: string, { escaping }: Dialect): string | undefined {
  const slash = escaping === 'percent' ? '(?:/|%2F)' : '/';
  const start = new RegExp(`^ -- (?:.*?${slash}){${folder.split('/').length}}`, 's');
  const [written] = start.exec(line.slice(line.indexOf(' -- '))) ?? [];
  return written && !/%(?![0-9A-F]{2})/.test(written) && unescapeBytes(written, escaping) === ` -- ${folder}/`
    ? written
    : undefined;
}

/** Several filesets may each have a snapshot in the listing. Several of one directory are several days. */
function chooseViews({ exclusions, listing }: Run, all: View[]): View[] {
  const patterns = exclusions ? exclusionPatterns({ ...exclusions, snapshotFolders: false }) : [];
  const isExcluded = blindSpotTest({ paths: [], patterns });
  const wanted = all.filter(({ folder }) => !isExcluded(bytesAsText(folder)));
  // A glob that keeps snapshot folders out of live scans does not speak against a listing of nothing else.
  const views = wanted.length > 0 ? wanted : all;
  const seen = new Set<string>();
  for (const { live } of views) {
    if (seen.has(live)) throw severalDays(listing, views, live);
    seen.add(live);
  }
  return views;
}

function severalDays(listing: string, views: View[], live: string): InputError {
  const folders = views.filter((view) => view.live === live).map(({ folder }) => bytesAsText(folder));
  return new InputError(
    `${listing} lists several snapshots of ${printable(bytesAsText(live))}: ${someOf(folders)}. A day takes one. Leave out the others with --exclude, or count them all with --with-snapshot-folders.`,
  );
}

function tooManyViews({ listing }: Run): InputError {
  return new InputError(
    `${listing} lists more than the limit of ${formatCount(MAX_VIEWS)} snapshots, and no live file. List one snapshot from its top, or pass --with-snapshot-folders.`,
  );
}
