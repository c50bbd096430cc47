// Splitting rewrites nothing: it plans byte ranges.
import { readAt, withFile } from '../../base/files.js';
import type { Pulse } from '../../base/threads/task.js';
import { listMembers, type Member } from './members.js';
import { countNewlines, isPlain, type ListingFile, readText } from './read-text.js';
import { MAX_LINE_BYTES } from './record.js';

/** A unit of work for one worker. Its pieces, the ranges between its cuts, go to separate threads. */
export interface Chunk {
  file: number;
  cuts: number[];
}

export interface SplitOptions {
  chunkLines: number;
  pieceBytes: number;
  /** Count every line, instead of judging from samples where chunks of about that many end. */
  isExact: boolean;
}

const ALWAYS_EXACT_BYTES = 64 << 20;
const SAMPLES = 16;
const SAMPLE_BYTES = 1 << 16;

/** The cuts of each chunk of one file, or undefined for a file that can only be read from its start. */
export async function splitFile(
  file: ListingFile,
  options: SplitOptions,
  pulse: Pulse,
): Promise<number[][] | undefined> {
  if (!isPlain(file)) {
    const members = file.isGzip && !file.isCapture && !options.isExact ? listMembers(file.path, file.size) : undefined;
    return members && groupMembers(members, options);
  }
  const isExact = options.isExact || file.size <= ALWAYS_EXACT_BYTES;
  const counted = isExact ? await countedEnds(file, options.chunkLines, pulse) : undefined;
  return withFile(file.path, 'r', (fd) => {
    const ends = counted ?? cutEvenly(fd, 0, file.size, options.chunkLines * meanLineBytes(fd, file.size)).slice(1);
    return ends.map((end, at) => cutEvenly(fd, ends[at - 1] ?? 0, end, options.pieceBytes));
  });
}

async function countedEnds(file: ListingFile, chunkLines: number, pulse: Pulse): Promise<number[]> {
  const ends: number[] = [];
  let [position, lines] = [0, 0];
  for await (const block of readText(file)) {
    for (let at = block.indexOf(10); at >= 0; at = block.indexOf(10, at + 1)) {
      if (++lines % chunkLines === 0) ends.push(position + at + 1);
    }
    position += block.length;
    pulse.advance();
  }
  return ends.at(-1) === file.size ? ends : [...ends, file.size];
}

function meanLineBytes(fd: number, size: number): number {
  const sample = Buffer.alloc(SAMPLE_BYTES);
  let lines = 1;
  for (let at = 0; at < SAMPLES; at++) {
    readAt(fd, sample, Math.floor((at * size) / SAMPLES));
    lines += countNewlines(sample);
  }
  return (SAMPLES * SAMPLE_BYTES) / lines;
}

/** `start`, `end`, and line starts between them that are about `step` or less apart. */
function cutEvenly(fd: number, start: number, end: number, step: number): number[] {
  const count = Math.ceil((end - start) / step - 0.05);
  const cuts = [start];
  for (let at = 1; at < count; at++) {
    const cut = nextLineStart(fd, start + Math.floor(((end - start) * at) / count));
    // An endless line: whoever reads the piece reports it.
    if (cut === undefined) break;
    if (cut > (cuts.at(-1) ?? 0) && cut < end) cuts.push(cut);
  }
  return [...cuts, end];
}

function nextLineStart(fd: number, from: number): number | undefined {
  const block = Buffer.allocUnsafe(4096);
  for (let at = from; at <= from + MAX_LINE_BYTES; at += block.length) {
    const newline = block.subarray(0, readAt(fd, block, at)).indexOf(10);
    if (newline >= 0) return at + newline + 1;
  }
  return undefined;
}

function groupMembers(members: Member[], { chunkLines, pieceBytes }: SplitOptions): number[][] {
  const chunks: number[][] = [];
  let [cuts, lines, bytes] = [[0], 0, 0];
  members.forEach((member, at) => {
    lines += member.lines;
    bytes += member.textBytes;
    const next = members[at + 1];
    const endsChunk = !next || lines + next.lines > chunkLines;
    if (!endsChunk && bytes + next.textBytes <= pieceBytes) return;
    cuts.push(member.end);
    bytes = 0;
    if (!endsChunk) return;
    chunks.push(cuts);
    [cuts, lines] = [[member.end], 0];
  });
  return chunks;
}
