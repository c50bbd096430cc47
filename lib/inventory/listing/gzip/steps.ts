// libdeflate inflates only whole streams. This gives it a long one in steps, each dressed up as a stream of its own:
// the window as a stored block, the data up to the next block start, and an empty final block.
import type { Libdeflate } from '../../../base/compression/libdeflate.js';
import { readAt } from '../../../base/files.js';
import { findBlockStart, MAX_HEADER_BYTES } from './block-start.js';
import { LAST_BLOCK, slideWindow, WINDOW_BYTES } from './frame.js';

/** Deflate data that starts at a block, and the text that preceded it. */
export interface Stretch {
  start: number;
  /** A later block's start, or any position after the final block. */
  end: number;
  window: Buffer;
}

/** Where inflating stopped, and whether that was after the final block. */
export interface Stop {
  position: number;
  isFinal: boolean;
}

export interface Step {
  text: Buffer;
  position: number;
}

const FIRST_STEP_BYTES = 1 << 20;
const STEP_TEXT_BYTES = 12 << 20;
const SEARCH_BYTES = 1 << 18;
const MAX_STEP_BYTES = 12 << 20;
const MAX_TEXT_BYTES = 128 << 20;
const STORED_HEADER_BYTES = 5;
const DATA = STORED_HEADER_BYTES + WINDOW_BYTES;

/** Pages that are never touched cost no memory. One pair serves a thread's readers in turn. */
let idle: { input: Buffer; output: Buffer } | undefined;

/** Gives undefined where it cannot go on, whether the data is damaged or only unusual. zlib then has to judge. */
export function* inflateInSteps(library: Libdeflate, fd: number, stretch: Stretch): Generator<Step, Stop | undefined> {
  const buffers = idle ?? {
    input: Buffer.allocUnsafeSlow(DATA + MAX_STEP_BYTES + LAST_BLOCK.length),
    output: Buffer.allocUnsafeSlow(MAX_TEXT_BYTES),
  };
  idle = undefined;
  try {
    let { start, window } = stretch;
    let leastBytes = FIRST_STEP_BYTES;
    for (;;) {
      const step = takeStep(library, fd, { start, end: stretch.end, window }, leastBytes, buffers);
      if (!step) return undefined;
      const { text, position, isFinal } = step;
      window = slideWindow(window, text);
      leastBytes = Math.ceil(Math.min(((position - start) * STEP_TEXT_BYTES) / (text.length + 1), MAX_STEP_BYTES / 4));
      start = position;
      yield { text, position };
      if (isFinal || position === stretch.end) return { position, isFinal };
    }
  } finally {
    idle = buffers;
  }
}

function takeStep(
  library: Libdeflate,
  fd: number,
  { start, end, window }: Stretch,
  leastBytes: number,
  { input, output }: NonNullable<typeof idle>,
): (Step & Stop) | undefined {
  const head = DATA - window.length - STORED_HEADER_BYTES;
  input[head] = 0;
  input.writeUInt16LE(window.length, head + 1);
  input.writeUInt16LE(window.length ^ 0xffff, head + 3);
  window.copy(input, head + STORED_HEADER_BYTES);
  const data = input.subarray(DATA);
  for (const length of stepLengths(fd, start, end, leastBytes, data)) {
    const covered = Buffer.from(data.subarray(length, length + LAST_BLOCK.length));
    LAST_BLOCK.copy(data, length);
    const result = library.inflate(input.subarray(head, DATA + length + LAST_BLOCK.length), output);
    covered.copy(data, length);
    if (result === 'no room') return undefined;
    if (result === 'bad data') continue;
    const read = head + result.read - DATA;
    // Anything between the two used a part of the added block as its own.
    if (read > length && read < length + LAST_BLOCK.length) continue;
    const text = output.subarray(window.length, result.written);
    return { text, position: start + Math.min(read, length), isFinal: read <= length };
  }
  return undefined;
}

/** Reads on into `data`, and gives each length at which a step may end. */
function* stepLengths(fd: number, start: number, end: number, leastBytes: number, data: Buffer): Generator<number> {
  const most = Math.min(end - start, MAX_STEP_BYTES);
  for (let filled = 0, from = leastBytes; filled < most; ) {
    const wanted = Math.min(Math.max(filled, leastBytes) + SEARCH_BYTES, most);
    if (readAt(fd, data.subarray(filled, wanted), start + filled) < wanted - filled) return;
    filled = wanted;
    if (filled === end - start) return yield filled;
    const seen = data.subarray(0, filled);
    for (let at = findBlockStart(seen, from); at >= 0; at = findBlockStart(seen, at + 1)) yield at;
    from = filled - MAX_HEADER_BYTES;
  }
}
