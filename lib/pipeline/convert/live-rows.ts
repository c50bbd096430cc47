// Gives the rows of a snapshot's listing their live paths. Paths here are strings of bytes.
import { InputError } from '../../base/errors.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { ROW } from '../../store/kernel/layout.js';
import { LABEL_COLUMNS } from '../../store/snapshot/columns.js';
import { livePath, type View } from '../../store/snapshot/view.js';

export class LiveRows {
  /** Whether no path grows by it, so that `apply` has room. */
  readonly worksInPlace: boolean;
  private readonly byFolder: Map<string, View>;
  private readonly lengths: number[];

  constructor(
    private readonly kernel: Kernel,
    views: View[],
  ) {
    this.worksInPlace = views.every(({ folder, live }) => live.length <= folder.length);
    this.byFolder = new Map(views.map((view) => [view.folder, view]));
    this.lengths = [...new Set(views.map(({ folder }) => folder.length))];
  }

  pathOf(listed: Buffer): Buffer {
    return Buffer.from(this.live(listed.toString('latin1')), 'latin1');
  }

  /** Rewrites rows of the fast parser, whose paths are all UTF-8, and returns where they then end. */
  apply(start: number, end: number): number {
    const { bytes, wasm } = this.kernel;
    let to = start;
    for (let row = start; row < end; ) {
      const next = row + bytes.readUInt32LE(row + ROW.size);
      const labels = row + ROW.key + bytes.readUInt32LE(row + ROW.keyLength);
      let labelsEnd = labels;
      for (let left = LABEL_COLUMNS.length; left > 0; left--) labelsEnd += 1 + (bytes[labelsEnd] as number);
      const path = this.live(bytes.toString('latin1', row + ROW.key, labels));
      bytes.copyWithin(to, row, row + ROW.key);
      const keyEnd = to + ROW.key + bytes.write(path, to + ROW.key, 'latin1');
      bytes.copyWithin(keyEnd, labels, labelsEnd);
      bytes.writeUInt32LE(path.length, to + ROW.keyLength);
      bytes.writeUInt32LE(path.length, to + ROW.textLength);
      // Finishing a row writes eight zeros after it, which may reach the size of the next.
      const nextSize = bytes.readBigUInt64LE(next);
      const size = wasm.finishRow(to, keyEnd + labelsEnd - labels);
      bytes.writeBigUInt64LE(nextSize, next);
      if (size === 0) throw new InputError('The name of a top-level directory is beyond the limit of 64 KiB.');
      to += size;
      row = next;
    }
    return to;
  }

  private live(path: string): string {
    for (const length of this.lengths) {
      const view =
        path.length === length || path[length] === '/' ? this.byFolder.get(path.slice(0, length)) : undefined;
      if (view) return livePath(view, path);
    }
    return path;
  }
}
