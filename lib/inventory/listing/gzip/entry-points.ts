// Divides one gzip stream, so that many threads can convert it. A piece needs the 32 KiB of text before it, its window.
// One thread gets those from the front, by inflating. The others work from the back, where no window is known yet:
// they inflate a piece twice, with two made-up windows that tell which byte of the real one each result was copied from.
import { crc32 } from '../../../base/compression/libdeflate.js';
import { errorCode } from '../../../base/errors.js';
import { readAt, withFile } from '../../../base/files.js';
import { allFinished } from '../../../base/parallel.js';
import { type Executor, type Task, type TaskContext, task } from '../../../base/threads/task.js';
import { findBlockStart } from './block-start.js';
import { dataStart, slideWindow, TRAILER_BYTES, WINDOW_BYTES } from './frame.js';
import { isBeyondRatio } from './ratio.js';
import { inflateStretch } from './stretch.js';

export interface EntryPoint {
  position: number;
  window: Buffer;
}

interface Crossing {
  path: string;
  start: number;
  end: number;
  isLast: boolean;
  windows: Uint8Array[];
}

const SEARCH_BYTES = 4 << 20;

// The two differ in every byte, so a result that is the same with both is no copy of either.
const LOW = Uint8Array.from({ length: WINDOW_BYTES }, (_, at) => at & 255);
const HIGH = LOW.map((low, at) => (at >> 8) + (at >> 8 === low ? 128 : 0));

/** Undefined unless the file is one sound stream. It must then be read from its start, which also finds any damage. */
export async function findEntryPoints(
  { path, size }: { path: string; size: number },
  pieceBytes: number,
  executor: Executor,
): Promise<EntryPoint[] | undefined> {
  const starts = withFile(path, 'r', (fd) => blockStarts(fd, size, pieceBytes, executor));
  if (!crc32 || starts.length < 2) return undefined;
  const results: (Uint8Array[] | undefined)[] = [];
  let front = 0;
  let back = starts.length;
  let isSound = true;
  const cross = async (at: number, windows: Uint8Array[]): Promise<void> => {
    const end = starts[at + 1];
    const crossing = {
      path,
      start: starts[at] ?? 0,
      end: end ?? size - TRAILER_BYTES,
      isLast: end === undefined,
      windows,
    };
    results[at] = await executor.run(crossPieceTask, crossing);
    isSound &&= results[at] !== undefined;
  };
  const fromFront = async (): Promise<void> => {
    for (; isSound && front++ < back; ) await cross(front - 1, results[front - 2] ?? [new Uint8Array()]);
  };
  const fromBack = async (): Promise<void> => {
    // The front would be through two more pieces before this one is done.
    while (isSound && back - front > 1) await cross(--back, [LOW, HIGH]);
  };
  await allFinished([fromFront(), ...Array.from({ length: executor.threads - 1 }, fromBack)]);
  if (!isSound) return undefined;
  let window: Buffer = Buffer.alloc(0);
  const points: EntryPoint[] = [];
  for (const [at, position] of starts.entries()) {
    points.push({ position, window });
    window = resolveWindow(window, results[at] ?? []);
  }
  // A piece begins with the line that its window ends in, so that line must start there.
  return points.filter((point, at) => at === 0 || point.window.includes(10));
}

function blockStarts(fd: number, size: number, pieceBytes: number, { pulse }: Executor): number[] {
  const first = dataStart(fd, 0);
  if (first === undefined) return [];
  const starts = [first];
  const data = Buffer.allocUnsafe(SEARCH_BYTES);
  for (let from = pieceBytes; from < size - pieceBytes / 2; from += pieceBytes) {
    const found = findBlockStart(data.subarray(0, readAt(fd, data, from)), 0);
    if (found >= 0 && from + found > (starts.at(-1) ?? 0)) starts.push(from + found);
    pulse.advance();
  }
  return starts;
}

function resolveWindow(before: Buffer, [low = LOW, high = low]: Uint8Array[]): Buffer {
  const missing = WINDOW_BYTES - before.length;
  const byteAt = (byte: number, at: number): number =>
    byte === high[at] ? byte : (before[((high[at] as number) & 127) * 256 + byte - missing] ?? 0);
  return Buffer.from(low.map(byteAt));
}

/** The window after the piece, for each window before it. */
async function crossPiece(
  { path, start, end, isLast, windows }: Crossing,
  { pulse }: TaskContext,
): Promise<Uint8Array[] | undefined> {
  const results: Uint8Array[] = [];
  // Nothing follows the last piece, so once is enough to show that it ends the stream.
  for (const given of isLast ? windows.slice(0, 1) : windows) {
    let window: Buffer = Buffer.from(given);
    let bytes = 0;
    let endsWell = false;
    const steps = inflateStretch(path, { start, end, window }, ({ position, isFinal }) => {
      endsWell = position === end && isFinal === isLast;
    });
    try {
      for await (const { text, position } of steps) {
        bytes += text.length;
        if (isBeyondRatio(bytes, position - start)) return undefined;
        window = slideWindow(window, text);
        pulse.advance();
      }
    } catch (error) {
      if (!errorCode(error)?.startsWith('Z_')) throw error;
    }
    if (!endsWell) return undefined;
    results.push(Uint8Array.from(window));
  }
  return results;
}

export const crossPieceTask: Task<Crossing, Uint8Array[] | undefined> = task(import.meta.url, crossPiece);
