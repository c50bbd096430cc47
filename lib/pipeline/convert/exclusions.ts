// Applies a run's exclusions to a listing whose maker knew nothing of them.
import type { Kernel } from '../../store/kernel/kernel.js';
import { ROW } from '../../store/kernel/layout.js';
import { blindSpotTest, type Exclusions, exclusionPatterns } from '../../store/snapshot/coverage.js';

/** Drops the excluded ones among rows in kernel memory. */
export class RowFilter {
  dropped: number = 0;
  private readonly isExcluded: (path: string) => boolean;

  constructor(
    private readonly kernel: Kernel,
    private readonly exclusions: Exclusions,
  ) {
    const isNamed = blindSpotTest({ paths: [], patterns: exclusionPatterns(exclusions) });
    const isInSnapshot = blindSpotTest({
      paths: [],
      patterns: exclusionPatterns({ ...exclusions, under: '/', globs: [] }),
    });
    const top = exclusions.under.replace(/\/?$/, '/');
    // A snapshot folder above the device shows its files too.
    this.isExcluded = (path) => isNamed(path) || (!`${path}/`.startsWith(top) && isInSnapshot(path));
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
