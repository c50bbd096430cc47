import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../../base/errors.js';
import { lock, tryLock } from '../../../base/posix/lock.js';
import { INDEX, indexPathOf, isJournal, isSegment, listParts, ROWS, segmentBytes, TEMPORARY } from './folder.js';
import { Journal, takeJournal } from './journal.js';
import { mergeRows } from './merge.js';
import { type OnDamage, Segment, writeSegment } from './segment.js';

// A fold removes its inputs only after their rows are in a synced segment, and merging a row twice changes nothing.
// So a fold may be killed at any point, and two may run at once: the lock only saves work.

export interface FoldOptions {
  /** Leaves alone the merges that would write more bytes than this. */
  maxBytes?: number;
  /** Waits for another fold, instead of leaving the work to it. */
  wait?: boolean;
  /** Writes every segment again, which drops damaged rows. */
  everything?: boolean;
  onDamage?: OnDamage;
  signal?: AbortSignal;
  onProgress?(): void;
}

const JOURNAL_BYTES_AT_ONCE = 32 << 20;
/** Segments are merged once there are this many of about one size. */
const FAN_IN = 8;
const MAX_FAN_IN = 128;
const SMALLEST_TIER_BYTES = 1 << 20;
/** Half of what an index can address. */
const MAX_SEGMENT_BYTES = 2 ** 38;
const LITTER_AGE_MS = 86_400_000;

/** Turns finished journals into segments, and merges segments so that a look-up has few to ask. */
export async function fold(folder: string, options: FoldOptions = {}): Promise<void> {
  if (!existsSync(folder)) return;
  const lockPath = join(folder, 'fold.lock');
  const held = options.wait ? await lock(lockPath, 'exclusive', options.signal) : tryLock(lockPath);
  if (held === undefined) return;
  try {
    removeLitter(folder);
    await foldJournals(folder, options);
    const maxBytes = Math.min(options.maxBytes ?? MAX_SEGMENT_BYTES, MAX_SEGMENT_BYTES);
    for (const name of segmentsIn(folder)) {
      const isDue = options.everything || (segmentBytes(name) <= maxBytes && !isWhole(join(folder, name)));
      if (isDue) await mergeSegments(folder, [name], options);
    }
    let names = nextMerge(segmentsIn(folder), maxBytes);
    while (names) {
      await mergeSegments(folder, names, options);
      names = nextMerge(segmentsIn(folder), maxBytes);
    }
  } finally {
    held.release();
  }
}

const segmentsIn = (folder: string): string[] => listParts(folder).filter(isSegment);

async function foldJournals(folder: string, options: FoldOptions): Promise<void> {
  const { onDamage = () => {} } = options;
  const waiting = listParts(folder)
    .filter(isJournal)
    .flatMap((name) => takeJournal(join(folder, name)) ?? []);
  while (waiting.length > 0) {
    const journals: Journal[] = [];
    let bytes = 0;
    while (waiting.length > 0 && bytes < JOURNAL_BYTES_AT_ONCE) {
      const path = waiting.pop() as string;
      unlessMissing(() => {
        bytes += statSync(path).size;
        journals.push(new Journal(path, onDamage).catchUp());
      });
    }
    await writeSegment(folder, mergeRows(journals.map((journal) => journal.rows())), options);
    for (const { path } of journals) rmSync(path, { force: true });
  }
}

function isWhole(path: string): boolean {
  const segment = unlessMissing(() => new Segment(path, () => {}));
  segment?.close();
  return segment?.isWhole ?? true;
}

/** The segments of the lowest tier that is full. Each tier's are FAN_IN times as large as the last's. */
function nextMerge(names: string[], maxBytes: number): string[] | undefined {
  const tierOf = (name: string): number =>
    Math.max(0, Math.ceil(Math.log(segmentBytes(name) / SMALLEST_TIER_BYTES) / Math.log(FAN_IN)));
  const ascending = names.toSorted((a, b) => segmentBytes(a) - segmentBytes(b));
  for (const tier of new Set(ascending.map(tierOf))) {
    const chosen: string[] = [];
    let bytes = 0;
    for (const name of ascending.filter((each) => tierOf(each) === tier).slice(0, MAX_FAN_IN)) {
      bytes += segmentBytes(name);
      if (bytes <= maxBytes) chosen.push(name);
    }
    if (chosen.length >= FAN_IN) return chosen;
  }
  return undefined;
}

async function mergeSegments(folder: string, names: string[], options: FoldOptions): Promise<void> {
  const { onDamage = () => {} } = options;
  const segments: Segment[] = [];
  try {
    for (const name of names) unlessMissing(() => segments.push(new Segment(join(folder, name), onDamage)));
    await writeSegment(folder, mergeRows(segments.map((segment) => segment.rows())), options);
  } finally {
    for (const segment of segments) segment.close();
  }
  for (const { path } of segments) {
    rmSync(path, { force: true });
    rmSync(indexPathOf(path), { force: true });
  }
}

/** What killed folds left. */
function removeLitter(folder: string): void {
  const names = readdirSync(folder);
  for (const name of names) {
    const isLoneIndex = name.endsWith(INDEX) && !names.includes(name.slice(0, -INDEX.length) + ROWS);
    if (!isLoneIndex && !name.endsWith(TEMPORARY)) continue;
    const stat = statSync(join(folder, name), { throwIfNoEntry: false });
    if (stat && Date.now() - stat.mtimeMs > LITTER_AGE_MS) rmSync(join(folder, name), { force: true });
  }
}
