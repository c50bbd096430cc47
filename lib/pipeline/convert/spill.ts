// A spill is a file of rows sorted by tld and path, with an index beside it.

import { writeFileSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { readJson, withFile } from '../../base/files.js';
import { formatCount } from '../../base/text/units.js';
import { readFormat } from '../../site/data-dir.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { ROW } from '../../store/kernel/layout.js';
import type { RowList } from '../../store/parquet/writer.js';
import { LABEL_COLUMNS } from '../../store/snapshot/columns.js';
import { writeWorkJson } from '../run/step-folder.js';

/** A row's offset and its path, as a string of bytes. */
export type Landmark = [offset: number, path: string];

/**
 * The rows of one tld. Its name is a string of bytes, empty for null. `hash` is the sum of the rows' hashes, in hex.
 * In a merged spill, their paths lie from `low` up to `high`, of which an empty one is open.
 */
export type Stretch = [
  tld: string,
  start: number,
  end: number,
  rows: number,
  hash: string,
  landmarks: Landmark[],
  low?: string,
  high?: string,
];

export const MAX_TLDS = 200_000;
/** The text of a path that is not UTF-8 can be three times the longest line, and its bytes follow. */
export const MAX_ROW_BYTES: number = (4 << 20) + 1024 + 256 * LABEL_COLUMNS.length;

/** Each block starts with a landmark. */
export const BLOCK_BYTES: number = 1 << 15;
const WRITE_BYTES = 1 << 19;
const ITEM_BYTES = 16;

export function checkTldCount(count: number): void {
  if (count <= MAX_TLDS) return;
  throw new InputError(
    `The listing has more than the limit of ${formatCount(MAX_TLDS)} tlds (top-level directories). Choose a --root that has fewer directories below it.`,
  );
}

/** Sorts and writes the `count` rows between `start` and `end`. */
export function writeSpill(kernel: Kernel, start: number, end: number, count: number, path: string): void {
  kernel.scoped(() => {
    const items = kernel.allocate(count * ITEM_BYTES);
    kernel.wasm.sortRows(start, end, items);
    writeWorkJson(`${path}.json`, writeItems(kernel, items, count, path));
  });
}

/** Writes lists of rows that follow each other in order. Each is of one tld, and lies from `low` up to `high`. */
export function writeSortedSpill(
  kernel: Kernel,
  lists: (RowList & { tld: string; low: string; high: string })[],
  path: string,
): void {
  const total = lists.reduce((sum, { count }) => sum + count, 0);
  const items = kernel.allocate(total * ITEM_BYTES);
  const bounds = new Map<string, [low: string, high: string]>();
  let next = items;
  for (const { list, count, tld, low, high } of lists) {
    kernel.wasm.listItems(list, count, next);
    next += count * ITEM_BYTES;
    bounds.set(tld, [bounds.get(tld)?.[0] ?? low, high]);
  }
  const index = writeItems(kernel, items, total, path);
  writeWorkJson(
    `${path}.json`,
    index.map((stretch) => [...stretch, ...(bounds.get(stretch[0]) ?? [])]),
  );
}

function writeItems(kernel: Kernel, items: number, count: number, path: string): Stretch[] {
  const index: Stretch[] = [];
  const buffer = kernel.allocate(WRITE_BYTES + BLOCK_BYTES + MAX_ROW_BYTES);
  const { wasm, bytes } = kernel;
  withFile(path, 'wx', (fd) => {
    for (let done = 0, offset = 0, filled = 0; done < count; ) {
      const rows = wasm.gatherBlock(items + done * ITEM_BYTES, count - done, buffer + filled, BLOCK_BYTES);
      indexBlock(index, kernel, buffer + filled, offset, rows);
      done += rows;
      offset += wasm.blockBytes.value;
      filled += wasm.blockBytes.value;
      if (filled < WRITE_BYTES && done < count) continue;
      writeFileSync(fd, bytes.subarray(buffer, buffer + filled));
      filled = 0;
    }
  });
  return index;
}

function indexBlock(index: Stretch[], { wasm, bytes }: Kernel, row: number, offset: number, rows: number): void {
  const key = row + ROW.key;
  const tldStart = key + bytes.readUInt16LE(row + ROW.tldStart);
  const tld = bytes.toString('latin1', tldStart, tldStart + bytes.readUInt16LE(row + ROW.tldLength));
  const end = offset + wasm.blockBytes.value;
  const last = index.at(-1);
  if (last?.[0] === tld) {
    last[2] = end;
    last[3] += rows;
    last[4] = addHash(last[4], wasm.blockHash.value);
    last[5].push([offset, bytes.toString('latin1', key, key + bytes.readUInt32LE(row + ROW.textLength))]);
  } else checkTldCount(index.push([tld, offset, end, rows, addHash('0', wasm.blockHash.value), []]));
}

/** Every task that hashes rows does this first, since its thread may be new or may have served another data directory. */
export function seedHashes(kernel: Kernel, data: string): void {
  kernel.wasm.setSeed(BigInt(`0x${readFormat(data)?.seed ?? 0}`));
}

export function addHash(sum: string, more: string | bigint): string {
  return BigInt.asUintN(64, BigInt(`0x${sum}`) + (typeof more === 'string' ? BigInt(`0x${more}`) : more)).toString(16);
}

export function readSpillIndex(path: string): Stretch[] {
  return readJson<Stretch[]>(`${path}.json`);
}

export function damagedWork(subject: string): InputError {
  return new InputError(`${subject}: the work files are damaged, as after a power cut. Run the command again.`);
}
