import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { THREAD_FROM_BYTES } from '../../../../lib/mover/hsm/content/digest.js';
import { Download } from '../../../../lib/mover/hsm/content/download.js';
import { writeFully } from '../../../../lib/mover/hsm/content/read.js';
import { readsAsZeros } from '../../../../lib/mover/hsm/content/zeros.js';
import { noise } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';

const LARGE = noise(THREAD_FROM_BYTES + 12_345);
const sha512 = (bytes) => createHash('sha512').update(bytes).digest('hex');

function blankFile(size) {
  const fd = fs.openSync(join(scratch(), 'f'), 'w+');
  fs.ftruncateSync(fd, size);
  onTestFinished(() => fs.closeSync(fd));
  return fd;
}

function downloadInto(fd, size, write = (bytes, offset) => writeFully(fd, bytes, offset)) {
  const download = new Download(fd, size, write);
  onTestFinished(() => download.close());
  return download;
}

/** Three ranges side by side, the last one first, none of which ends with a chunk. */
function deliver(download, content) {
  const third = Math.ceil(content.length / 3);
  const sendRange = async (start) => {
    const range = content.subarray(start, start + third);
    for (let at = 0; at < range.length; at += 65_521) await download.add(range.subarray(at, at + 65_521), start + at);
  };
  return Promise.all([2 * third, third, 0].map(sendRange));
}

test.each([0, 10, (3 << 20) + 1, LARGE.length])(
  '%i bytes that arrive out of order are hashed in order',
  async (size) => {
    const content = LARGE.subarray(0, size);
    const fd = blankFile(size);
    const download = downloadInto(fd, size);
    await deliver(download, content);
    expect(await download.digest()).toBe(sha512(content));
    expect(fs.readFileSync(fd).equals(content)).toBe(true);
  },
);

test('the hash is of what the file holds, so a lost write shows', async () => {
  const fd = blankFile(LARGE.length);
  const download = downloadInto(fd, LARGE.length, async (bytes, offset) => {
    if (offset !== 5 << 20) await writeFully(fd, bytes, offset);
  });
  await deliver(download, LARGE);
  expect(await download.digest()).toBe(sha512(Buffer.from(LARGE).fill(0, 5 << 20, 6 << 20)));
});

test('a file that is cut short meanwhile has no hash', async () => {
  const fd = blankFile(LARGE.length);
  const download = downloadInto(fd, LARGE.length);
  fs.ftruncateSync(fd, 100);
  await expect(download.digest()).rejects.toThrow(/changed while it was being read/);
});

test.each([100, (1 << 20) + 99, (1 << 20) + 100, 16 << 20, (20 << 20) - 1])(
  'one unsynced byte at %i is not taken for a hole',
  async (offset) => {
    const fd = blankFile(20 << 20);
    fs.writeSync(fd, 'kept', 96);
    expect(await readsAsZeros(fd, 100, 20 << 20)).toBe(true);
    fs.writeSync(fd, 'x', offset);
    expect(await readsAsZeros(fd, 100, 20 << 20)).toBe(false);
  },
);
