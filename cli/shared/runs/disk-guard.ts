import { statfsSync } from 'node:fs';
import { InputError } from '../../../lib/base/errors.js';

const MIN_FREE_BYTES = 256 << 10;
const FULL_SECONDS = 5;

/** On a full disk the embedded server cannot record even a failure, so the command would wait for ever. */
export async function unlessDiskFills<T>(
  data: string,
  signal: AbortSignal,
  wait: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const full = new AbortController();
  let seconds = 0;
  const timer = setInterval(() => {
    const { bsize, blocks, bfree, bavail } = statfsSync(data);
    const free = bsize * (process.geteuid?.() === 0 ? bfree : bavail);
    seconds = blocks > 0 && free < MIN_FREE_BYTES ? seconds + 1 : 0;
    if (seconds === FULL_SECONDS) full.abort();
  }, 1000);
  try {
    return await wait(AbortSignal.any([signal, full.signal]));
  } catch (error) {
    if (!full.signal.aborted) throw error;
    throw new InputError(
      `${data}: the disk is full (no space left on device). Free some space and run the command again.`,
    );
  } finally {
    clearInterval(timer);
  }
}
