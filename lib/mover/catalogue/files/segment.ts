import { closeSync, fstatSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { unlessMissing } from '../../../base/errors.js';
import { randomId, syncPath } from '../../../base/files.js';
import type { Item } from '../item.js';
import type { Watch } from '../pace.js';
import { FILE_MODE, indexPathOf, ROWS, segmentBytes, TEMPORARY } from './folder.js';
import { IndexReader, IndexWriter } from './key-index.js';
import { keyHashesOf } from './keys.js';
import { decodeItem, readLines } from './lines.js';

// A segment is a file of items sorted by UUID, and an index of them. Neither changes once it has its name.

/** The index gives a line's start in these units. Every line is longer, so no two start within one. */
const POSITION_UNIT = 128;
const WRITE_BYTES = 1 << 18;
const POINT_READ_BYTES = 2048;

export interface Row {
  item: Item;
  line: string;
}

export type OnDamage = (path: string) => void;

/** Writes rows that are sorted by UUID. The segment appears whole or not at all. */
export async function writeSegment(
  folder: string,
  rows: Iterable<Row>,
  { signal, onProgress }: Watch = {},
): Promise<void> {
  const id = randomId();
  const rowsDraft = join(folder, `${id}.rows${TEMPORARY}`);
  const indexDraft = join(folder, `${id}.index${TEMPORARY}`);
  const index = new IndexWriter(indexDraft);
  const fd = openSync(rowsDraft, 'wx', FILE_MODE);
  try {
    let bytes = 0;
    let waiting = '';
    for (const { item, line } of rows) {
      for (const hash of keyHashesOf(item)) index.add(hash, Math.floor(bytes / POSITION_UNIT));
      bytes += Buffer.byteLength(line) + 1;
      waiting += `${line}\n`;
      if (waiting.length < WRITE_BYTES) continue;
      writeFileSync(fd, waiting);
      waiting = '';
      onProgress?.();
      await nextTurn(undefined, { signal });
    }
    if (bytes === 0) return;
    writeFileSync(fd, waiting);
    fsyncSync(fd);
    index.finish();
    const path = join(folder, `${bytes}-${id}${ROWS}`);
    renameSync(indexDraft, indexPathOf(path));
    renameSync(rowsDraft, path);
    syncPath(folder);
  } finally {
    closeSync(fd);
    index.removeSpills();
    rmSync(rowsDraft, { force: true });
    rmSync(indexDraft, { force: true });
  }
}

export class Segment {
  private readonly fd: number;
  private readonly indexFd: number | undefined;
  private readonly index: IndexReader | undefined;
  /** False if it was cut short or has lost its index. Its rows can still be read in order. */
  readonly isWhole: boolean;

  /** Throws ENOENT if a fold has removed it. */
  constructor(
    readonly path: string,
    private readonly onDamage: OnDamage,
  ) {
    this.indexFd = unlessMissing(() => openSync(indexPathOf(path), 'r'));
    try {
      this.index = this.indexFd === undefined ? undefined : IndexReader.load(this.indexFd);
      this.fd = openSync(path, 'r');
    } catch (error) {
      if (this.indexFd !== undefined) closeSync(this.indexFd);
      throw error;
    }
    this.isWhole = this.index !== undefined && fstatSync(this.fd).size === segmentBytes(basename(path));
    if (!this.isWhole) onDamage(path);
  }

  *find(hash: number): Generator<Item> {
    for (const position of this.index?.positionsOf(hash) ?? []) {
      // Past the first unit, the read starts in the line before.
      const lines = readLines(this.fd, Math.max(position * POSITION_UNIT - 1, 0), POINT_READ_BYTES);
      if (position > 0) lines.next();
      const item = decodeItem(lines.next().value?.text ?? '');
      if (item) yield item;
      else this.onDamage(this.path);
    }
  }

  *rows(): Generator<Row> {
    for (const { text } of readLines(this.fd, 0)) {
      const item = decodeItem(text);
      if (item) yield { item, line: text };
      else this.onDamage(this.path);
    }
  }

  close(): void {
    closeSync(this.fd);
    if (this.indexFd !== undefined) closeSync(this.indexFd);
  }
}
