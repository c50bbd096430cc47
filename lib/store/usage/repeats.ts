// Rules out hard links from one column and without DuckDB, so that a snapshot without any is published at full speed.
import type { Pulse } from '../../base/threads/task.js';
import { withKernel } from '../kernel/kernel.js';
import { NULL_CELL, slotAddress } from '../kernel/layout.js';
import { readRowGroups, TableReader } from '../parquet/reader.js';

/** The cells of one row group, each as its low and then its high half. */
type Cells = Int32Array;

type Pages = Map<number, Uint8Array>;

const NULL_HIGH = Number(BigInt.asIntN(64, NULL_CELL) >> 32n);
/** A page has a bit for each of 2 ** PAGE_SHIFT inodes. */
const PAGE_SHIFT = 16;
const PAGE_BYTES = 1 << (PAGE_SHIFT - 3);
/** 128 MiB, which holds a billion inodes that are numbered closely. */
const MAX_PAGES = 2 ** 14;

/** False only if no file in these Parquet files has two rows. */
export function mayRepeatFiles(paths: string[], trustsCounts: boolean, pulse?: Pulse): Promise<boolean> {
  const column = trustsCounts ? 'nlink' : 'inode';
  const seen: Pages = new Map();
  const isSuspect = (cells: Cells): boolean => (trustsCounts ? hasLinkCounts(cells) : markInodes(cells, seen));
  return withKernel((kernel) => {
    const reader = new TableReader(kernel, [column]);
    return paths.some((path) =>
      readRowGroups(path).some((group) => {
        pulse?.advance();
        reader.load(group);
        return isSuspect(new Int32Array(kernel.bytes.buffer, slotAddress(reader.table, column), 2 * group.rows));
      }),
    );
  });
}

function hasLinkCounts(cells: Cells): boolean {
  for (let at = 0; at < cells.length; at += 2) if ((cells[at] ?? 0) >>> 0 > 1 || cells[at + 1] !== 0) return true;
  return false;
}

/**
 * Sets a bit for each inode, and tells whether one was set already. It also says so for numbers that lie too far apart
 * for that, which DuckDB then checks. It runs for every row, so it keeps to small integers.
 */
function markInodes(cells: Cells, pages: Pages): boolean {
  let page: Uint8Array | undefined;
  let pageKey = -1;
  for (let at = 0; at < cells.length; at += 2) {
    const low = cells[at] as number;
    const high = cells[at + 1] as number;
    if (high === NULL_HIGH && low === 0) continue;
    // Inodes above 2 ** 46 may share a page, which at worst sends them to DuckDB as well.
    const key = ((high << (32 - PAGE_SHIFT)) ^ (high >>> 14) ^ (low >>> PAGE_SHIFT)) & 0x3fff_ffff;
    if (key !== pageKey) {
      page = pages.get(key) ?? addPage(pages, key);
      pageKey = key;
    }
    if (!page) return true;
    const place = (low >>> 3) & (PAGE_BYTES - 1);
    const byte = page[place] as number;
    const bit = 1 << (low & 7);
    if (byte & bit) return true;
    page[place] = byte | bit;
  }
  return false;
}

function addPage(pages: Pages, key: number): Uint8Array | undefined {
  if (pages.size === MAX_PAGES) return undefined;
  const page = new Uint8Array(PAGE_BYTES);
  pages.set(key, page);
  return page;
}
