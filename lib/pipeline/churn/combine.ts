// Joins the results of all batches of one comparison into its rows, and finds the moves among them.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readAt, withFile } from '../../base/files.js';
import type { TaskContext } from '../../base/threads/task.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import { damagedWork } from '../convert/spill.js';
import { MARK_BYTES, TALLY_BYTES, type UnitResult } from './compare.js';
import { type ChurnCounts, type ChurnRow, countsFrom, isKnowable, sumCounts } from './counts.js';
import type { Comparison } from './units.js';

export interface BatchResult {
  folder: string;
  units: UnitResult[];
}

type Moves = Map<string | null, { moved: bigint; moved_bytes: bigint }>;

const SLOT_BYTES = 16;
const BLOCK_BYTES = MARK_BYTES << 15;

export async function combineBatches(
  comparison: Comparison,
  batches: BatchResult[],
  context: TaskContext,
): Promise<ChurnRow[]> {
  const moves = await withKernel((kernel) => findMoves(kernel, batches, context));
  const parts = new Map(comparison.tlds.map((tld): [string | null, ChurnCounts<string>[]] => [tld, []]));
  for (const { tld, counts } of batches.flatMap((batch) => batch.units)) parts.get(tld)?.push(counts);
  const { device, later: log_dt, earlier: prior_log_dt, attributes } = comparison;
  const known = countsFrom((name) => isKnowable(name, attributes));
  return [...parts].map(([tld, units]) => {
    const counts = { ...sumCounts(units), ...moves.get(tld) };
    return { device, tld, log_dt, prior_log_dt, ...countsFrom((name) => (known[name] ? counts[name] : null)) };
  });
}

function findMoves(kernel: Kernel, batches: BatchResult[], { memory, pulse }: TaskContext): Moves {
  const moves: Moves = new Map();
  const sizes = batches.map(({ folder }) => statSync(join(folder, 'deleted')).size);
  const wantedSlots = (2 * sizes.reduce((sum, size) => sum + size, 0)) / MARK_BYTES;
  const passes = Math.ceil((wantedSlots * SLOT_BYTES) / memory);
  const slots = Math.ceil(wantedSlots / Math.max(passes, 1)) + 1024;
  const [table, block, tally] = [
    kernel.allocate(slots * SLOT_BYTES),
    kernel.allocate(BLOCK_BYTES),
    kernel.allocate(TALLY_BYTES),
  ];
  const { wasm, bytes } = kernel;
  const feed = (path: string, start: number, length: number, take: (start: number, end: number) => void): void => {
    for (let done = 0; done < length; done += BLOCK_BYTES) {
      const target = bytes.subarray(block, block + Math.min(BLOCK_BYTES, length - done));
      if (withFile(path, 'r', (fd) => readAt(fd, target, start + done)) < target.length) throw damagedWork(path);
      take(block, block + target.length);
      pulse.advance();
    }
  };
  wasm.startChurn(tally, -1);
  for (let pass = 0; pass < passes; pass++) {
    wasm.startPass(table, slots, pass, passes);
    for (const [at, { folder }] of batches.entries())
      feed(join(folder, 'deleted'), 0, sizes[at] ?? 0, wasm.rememberMarks);
    for (const { folder, units } of batches) {
      let position = 0;
      for (const { tld, markBytes } of units) {
        bytes.fill(0, tally, tally + TALLY_BYTES);
        feed(join(folder, 'created'), position, markBytes, wasm.matchMarks);
        position += markBytes;
        const { moved = 0n, moved_bytes = 0n } = moves.get(tld) ?? {};
        moves.set(tld, {
          moved: moved + bytes.readBigInt64LE(tally),
          moved_bytes: moved_bytes + kernel.wideAt(tally + 8),
        });
      }
    }
  }
  return moves;
}
