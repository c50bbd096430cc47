// Rules out hard links from one column and without DuckDB, so that a snapshot without any is published at full speed.
import type { Pulse } from '../../base/threads/task.js';
import { withKernel } from '../kernel/kernel.js';
import { NULL_CELL, slotAddress } from '../kernel/layout.js';
import { readRowGroups, TableReader } from '../parquet/reader.js';

/** The cells of one row group, each as its low and then its high half. */
type Cells = Uint32Array;

const NULL_HIGH = Number(BigInt.asUintN(64, NULL_CELL) >> 32n);
/** A page has a bit for each of 2 ** PAGE_SHIFT inodes. */
const PAGE_SHIFT = 16;
const PAGE_BYTES = 2 ** PAGE_SHIFT / 8;
/** 128 MiB, which holds a billion inodes that are numbered closely. */
const MAX_PAGES = 2 ** 14;

/** False only if no file in these Parquet files has two rows. */
export function mayRepeatFiles(paths: string[], trustsCounts: boolean, pulse?: Pulse): Promise<boolean> {
  const column = trustsCounts ? 'nlink' : 'inode';
  const isSuspect = trustsCounts ? hasLinkCounts : inodeTracker();
  return withKernel((kernel) => {
    const reader = new TableReader(kernel, [column]);
    return paths.some((path) =>
      readRowGroups(path).some((group) => {
        pulse?.advance();
        reader.load(group);
        return isSuspect(new Uint32Array(kernel.bytes.buffer, slotAddress(reader.table, column), 2 * group.rows));
      }),
    );
  });
}

function hasLinkCounts(cells: Cells): boolean {
  for (let at = 0; at < cells.length; at += 2) if ((cells[at] ?? 0) > 1 || cells[at + 1] !== 0) return true;
  return false;
}

/** Keeps a bit for each inode. It gives up on numbers that lie too far apart for that, which DuckDB then checks. */
function inodeTracker(): (cells: Cells) => boolean {
  const pages = new Map<number, Uint8Array>();
  return (cells) => {
    for (let at = 0; at < cells.length; at += 2) {
      const low = cells[at] ?? 0;
      const high = cells[at + 1] ?? 0;
      if (high === NULL_HIGH && low === 0) continue;
      const key = high * 2 ** (32 - PAGE_SHIFT) + (low >>> PAGE_SHIFT);
      let page = pages.get(key);
      if (!page) {
        if (pages.size === MAX_PAGES) return true;
        page = new Uint8Array(PAGE_BYTES);
        pages.set(key, page);
      }
      const place = (low >>> 3) % PAGE_BYTES;
      const byte = page[place] ?? 0;
      const bit = 1 << (low & 7);
      if (byte & bit) return true;
      page[place] = byte | bit;
    }
    return false;
  };
}
