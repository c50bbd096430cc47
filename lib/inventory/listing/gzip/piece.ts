// Reads the lines of a divided gzip stream between two of its entry points.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from '../../../base/compression/libdeflate.js';
import { InputError } from '../../../base/errors.js';
import { withFile } from '../../../base/files.js';
import { MAX_LINE_BYTES } from '../record.js';
import { type Checksum, dataStart, TRAILER_BYTES } from './frame.js';
import type { Step } from './steps.js';
import { inflateStretch } from './stretch.js';

export const windowPath = (folder: string, position: number): string => join(folder, `${position}.window`);

/** A line belongs to the piece in which it ends. `sum` gets the checksum of the piece's own text. */
export async function* inflatePiece(
  { path, size, windows }: { path: string; size: number; windows: string },
  from: number,
  to: number,
  sum: Checksum = { crc: 0, bytes: 0 },
): AsyncGenerator<Step> {
  if (!crc32) throw new InputError('This worker needs Node 20.15 or libdeflate to read a part of a gzip listing.');
  const window = from === 0 ? Buffer.alloc(0) : readFileSync(windowPath(windows, from));
  const start = from || (withFile(path, 'r', (fd) => dataStart(fd, 0)) ?? 0);
  const end = Math.min(to, size - TRAILER_BYTES);
  let unfinished: Buffer = window.subarray(window.lastIndexOf(10) + 1);
  for await (const { text, position } of inflateStretch(path, { start, end, window }, () => {})) {
    sum.crc = crc32(text, sum.crc);
    sum.bytes += text.length;
    const whole = text.lastIndexOf(10) + 1;
    // An endless line is passed on too, for the reader to refuse.
    if (whole > 0 || unfinished.length > MAX_LINE_BYTES) {
      yield { text: unfinished, position };
      yield { text: text.subarray(0, whole), position };
      unfinished = Buffer.alloc(0);
    }
    unfinished = Buffer.concat([unfinished, text.subarray(whole)]);
  }
  yield { text: to === size ? unfinished : Buffer.alloc(0), position: to };
}
