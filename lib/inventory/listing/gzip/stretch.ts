// Inflates a stretch from the middle of a deflate stream.
import { closeSync, createReadStream, openSync } from 'node:fs';
import { createInflateRaw } from 'node:zlib';
import { libdeflate } from '../../../base/compression/libdeflate.js';
import { LAST_BLOCK } from './frame.js';
import { inflateInSteps, type Step, type Stop, type Stretch } from './steps.js';

const INFLATE_BYTES = 4 << 20;

/** Throws one of zlib's errors unless the stretch ends at a block's start or with the final block. `onStop` says where. */
export async function* inflateStretch(
  path: string,
  stretch: Stretch,
  onStop: (stop: Stop) => void,
): AsyncGenerator<Step> {
  let given = 0;
  if (libdeflate) {
    const fd = openSync(path, 'r');
    const steps = inflateInSteps(libdeflate, fd, stretch);
    try {
      let next = steps.next();
      for (; !next.done; next = steps.next()) {
        given += next.value.text.length;
        yield next.value;
      }
      if (next.value) return onStop(next.value);
    } finally {
      steps.return(undefined);
      closeSync(fd);
    }
  }
  yield* skipText(given, inflateWithZlib(path, stretch, onStop));
}

async function* inflateWithZlib(path: string, stretch: Stretch, onStop: (stop: Stop) => void): AsyncGenerator<Step> {
  const { start, end, window } = stretch;
  const inflater = createInflateRaw({ chunkSize: INFLATE_BYTES, ...(window.length > 0 && { dictionary: window }) });
  const source = createReadStream(path, { start, end: end - 1, highWaterMark: 1 << 20 });
  source.on('error', (error) => inflater.destroy(error)).on('end', () => inflater.end(LAST_BLOCK));
  source.pipe(inflater, { end: false });
  const reached = (): number => Math.min(start + inflater.bytesWritten, end);
  try {
    for await (const text of inflater as AsyncIterable<Buffer>) yield { text, position: reached() };
  } finally {
    source.destroy();
  }
  const beyond = start + inflater.bytesWritten - end;
  if (beyond > 0 && beyond < LAST_BLOCK.length)
    throw Object.assign(new Error('unexpected end of file'), { code: 'Z_BUF_ERROR' });
  onStop({ position: reached(), isFinal: beyond <= 0 });
}

/** Leaves out the text that another inflater has already given. */
export async function* skipText(bytes: number, steps: AsyncIterable<Step>): AsyncGenerator<Step> {
  let left = bytes;
  for await (const { text, position } of steps) {
    yield { text: text.subarray(Math.min(left, text.length)), position };
    left = Math.max(left - text.length, 0);
  }
}
