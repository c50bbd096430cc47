// Applies a run's exclusions to a listing whose maker knew nothing of them.
import { MalformedLine } from '../../inventory/listing/entry.js';
import type { ListingFile } from '../../inventory/listing/read-text.js';
import { isNoise } from '../../inventory/listing/record.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { ROW } from '../../store/kernel/layout.js';
import { blindSpotTest, type Exclusions, exclusionPatterns } from '../../store/snapshot/coverage.js';
import { type Dialect, parserFor } from '../dialects/dialect.js';
import { readLines } from '../dialects/sniff.js';

const SAMPLE_LINES = 1000;

/** A listing of a file system's snapshot, as `mmapplypolicy -S` writes it, lies wholly in a snapshot folder. It stays. */
export async function fitExclusions(
  exclusions: Exclusions | undefined,
  files: ListingFile[],
  dialect: Dialect,
): Promise<{ exclusions?: Exclusions; warnings: string[] }> {
  if (!exclusions?.snapshotFolders) return { exclusions, warnings: [] };
  const isInSnapshot = blindSpotTest({ paths: [], patterns: exclusionPatterns({ ...exclusions, globs: [] }) });
  const isNamed = blindSpotTest({ paths: [], patterns: exclusionPatterns({ ...exclusions, snapshotFolders: false }) });
  const parse = parserFor(dialect);
  let count = 0;
  for await (const line of entryLines(files)) {
    try {
      const path = parse(Buffer.from(line, 'latin1')).path.toString();
      if (!isInSnapshot(path) || isNamed(path)) return { exclusions, warnings: [] };
    } catch (error) {
      if (!(error instanceof MalformedLine)) throw error;
      continue;
    }
    if (++count === SAMPLE_LINES) break;
  }
  if (count === 0) return { exclusions, warnings: [] };
  return {
    exclusions: { ...exclusions, snapshotFolders: false },
    warnings: [
      'The listing starts in a snapshot folder, so it was taken for a listing of that snapshot and no such folder was left out. If it holds live files too, pass --exclude with the name of the folder.',
    ],
  };
}

async function* entryLines(files: ListingFile[]): AsyncGenerator<string> {
  for (const file of files) for await (const lines of readLines(file)) yield* lines.filter((line) => !isNoise(line));
}

/** Drops the excluded ones among rows in kernel memory. */
export class RowFilter {
  dropped: number = 0;
  private readonly isExcluded: (path: string) => boolean;

  constructor(
    private readonly kernel: Kernel,
    private readonly exclusions: Exclusions,
  ) {
    this.isExcluded = blindSpotTest({ paths: [], patterns: exclusionPatterns(exclusions) });
  }

  /** Closes the gaps between the rows that stay, and returns where they end. */
  apply(start: number, end: number): number {
    const { bytes, wasm } = this.kernel;
    const { globs, snapshotFolders } = this.exclusions;
    if (globs.length === 0 && !(snapshotFolders && wasm.hasDotName(start, end))) return end;
    let kept = start;
    for (let row = start; row < end; ) {
      const size = bytes.readUInt32LE(row + ROW.size);
      const key = row + ROW.key;
      if (this.isExcluded(bytes.toString('utf8', key, key + bytes.readUInt32LE(row + ROW.textLength)))) this.dropped++;
      else {
        if (kept < row) bytes.copyWithin(kept, row, row + size);
        kept += size;
      }
      row += size;
    }
    return kept;
  }
}
