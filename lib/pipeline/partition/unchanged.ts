// Most projects do not change from one day to the next. Their leaves are linked instead of written again.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.js';
import { linkOrCopy, readAt, withFile } from '../../base/files.js';
import type { Pulse } from '../../base/threads/task.js';
import { findNeighbours, leafFilePaths, readLeaves } from '../../store/snapshot/catalog.js';
import { LEAF_COLUMNS } from '../../store/snapshot/columns.js';
import type { Leaf } from '../../store/snapshot/manifest.js';
import type { Run } from '../run/run.js';
import type { TldContent } from './slices.js';

/** A leaf whose files are still in the work folder. `paths` is relative to it, and in step with `files`. */
export interface StagedLeaf {
  leaf: Leaf;
  paths: string[];
}

export function fingerprintOf({ rows, hash }: Pick<TldContent, 'rows' | 'hash'>): string {
  return `${rows}-${hash.padStart(16, '0')}`;
}

/** File names differ from run to run, so that a snapshot can be replaced without touching the files of the old one. */
export function leafFileName(run: Run, index: number): string {
  return `part-${String(index).padStart(6, '0')}-${run.id}.parquet`;
}

/** Links the files of unchanged leaves into `draft`, the future `slices` folder. The keys are strings of bytes. */
export function keepUnchangedLeaves(
  run: Run,
  contents: TldContent[],
  draft: string,
  pulse: Pulse,
): Map<string, StagedLeaf> {
  const kept = new Map<string, StagedLeaf>();
  const { prior, current } = findNeighbours(run.data, run.device, run.acq);
  const baseline = current ?? prior;
  if (!baseline) return kept;
  const fingerprints = new Map(contents.map((content) => [content.tld, fingerprintOf(content)]));
  const buffer = Buffer.allocUnsafe(1 << 20);
  // The baseline may be pruned or replaced meanwhile, and then its leaves are simply written again.
  unlessMissing(() => readLeaves(run.data, baseline))?.forEach((leaf, index) => {
    const tld = Buffer.from(leaf.tld ?? '').toString('latin1');
    if (fingerprints.get(tld) !== leaf.fingerprint) return;
    // Readers count on all files of a snapshot having the same columns.
    if (leaf.nulls.length !== LEAF_COLUMNS.length) return;
    const isIntact = leafFilePaths(run.data, baseline, leaf).every((path, at) =>
      unlessMissing(() => {
        pulse.advance();
        linkOrCopy(path, join(draft, `${index}-${at}.parquet`));
        // Otherwise a damaged file would be handed down from day to day.
        return hashFile(path, buffer) === leaf.files[at]?.sha256;
      }),
    );
    if (!isIntact) return;
    const files = leaf.files.map((file, at) => ({ ...file, name: leafFileName(run, at) }));
    kept.set(tld, { leaf: { ...leaf, files }, paths: files.map((_, at) => `slices/${index}-${at}.parquet`) });
  });
  return kept;
}

function hashFile(path: string, buffer: Buffer): string {
  const hash = createHash('sha256');
  withFile(path, 'r', (fd) => {
    for (let position = 0, count = buffer.length; count === buffer.length; position += count) {
      count = readAt(fd, buffer, position);
      hash.update(buffer.subarray(0, count));
    }
  });
  return hash.digest('hex');
}
