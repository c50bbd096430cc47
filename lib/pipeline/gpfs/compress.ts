// Compresses text on all threads into gzip files whose members hold whole lines, so that they also read in parallel.
import { closeSync, fsyncSync, openSync, writeFileSync } from 'node:fs';
import { InputError, naming } from '../../base/errors.js';
import { formatSize } from '../../base/text/units.js';
import { type Executor, type Task, task } from '../../base/threads/task.js';
import { packMember } from '../../inventory/listing/members.js';
import { MAX_LINE_BYTES } from '../../inventory/listing/record.js';

interface Piece {
  text: Uint8Array;
  lines: number;
}

export interface Packing {
  /** What errors call the text. */
  source: string;
  /** The path of each file, counted from 0. The first is written even if there is no text. */
  pathOf(index: number): string;
  fileLines?: number;
}

const MEMBER_BYTES = 2 << 20;

function pack({ text, lines }: Piece): Uint8Array {
  return packMember(text, lines);
}

export const packTask: Task<Piece, Uint8Array> = task(import.meta.url, pack);

/** Writes the bytes unchanged. A block need only stay valid until the next is asked for. */
export async function compressLines(
  blocks: AsyncIterable<Buffer> | Iterable<Buffer>,
  packing: Packing,
  executor: Executor,
): Promise<{ files: number; lines: number }> {
  const { pathOf, fileLines = Number.POSITIVE_INFINITY } = packing;
  const queue: { index: number; member: Promise<Uint8Array> }[] = [];
  let [opened, lines] = [0, 0];
  let fd = openSync(pathOf(0), 'wx');
  const writeOldest = async (): Promise<void> => {
    const { index, member } = queue.shift() as (typeof queue)[number];
    const bytes = await member;
    if (index !== opened) {
      fsyncSync(fd);
      const finished = fd;
      [fd, opened] = [openSync(pathOf(index), 'wx'), index];
      closeSync(finished);
    }
    naming(pathOf(index), () => writeFileSync(fd, bytes));
  };
  try {
    for await (const piece of cutPieces(blocks, fileLines, packing.source)) {
      const member = executor.run(packTask, piece);
      // Its failure is thrown when its turn comes.
      member.catch(() => {});
      queue.push({ index: Math.floor(lines / fileLines), member });
      lines += piece.lines;
      executor.pulse.advance();
      if (queue.length > 2 * executor.threads) await writeOldest();
    }
    while (queue.length > 0) await writeOldest();
    if (lines === 0) writeFileSync(fd, packMember(Buffer.alloc(0), 0));
    fsyncSync(fd);
    return { files: opened + 1, lines };
  } finally {
    closeSync(fd);
  }
}

/** Whole lines, about a member's worth at a time, and never across the end of a file. */
async function* cutPieces(
  blocks: AsyncIterable<Buffer> | Iterable<Buffer>,
  fileLines: number,
  source: string,
): AsyncGenerator<Piece> {
  let parts: Buffer[] = [];
  let [held, lines, total, unended] = [0, 0, 0, 0];
  for await (const block of blocks) {
    let [start, end] = [0, 0];
    for (let at = block.indexOf(10); at >= 0; at = block.indexOf(10, end)) {
      end = at + 1;
      lines++;
      if (++total % fileLines !== 0 && held + end - start < MEMBER_BYTES) continue;
      yield { text: Buffer.concat([...parts, block.subarray(start, end)]), lines };
      [parts, held, lines, start] = [[], 0, 0, end];
    }
    unended = end > 0 ? block.length - end : unended + block.length;
    if (unended > MAX_LINE_BYTES) {
      throw new InputError(
        `${source}:${total + 1}: the line is longer than the limit of ${formatSize(MAX_LINE_BYTES)}. Check that the file is a listing.`,
      );
    }
    parts.push(Buffer.from(block.subarray(start)));
    held += block.length - start;
  }
  if (held > 0) yield { text: Buffer.concat(parts), lines: lines + (unended > 0 ? 1 : 0) };
}
