// Each case runs with the host's libraries and with the bundled fallbacks.
import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { constants, crc32, deflateRawSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { writeListing } from '../../../bench/listing.js';

const folder = mkdtempSync(join(tmpdir(), 'ilm-test-'));
afterAll(() => rmSync(folder, { recursive: true }));
const LINES = 85_000;
writeListing(join(folder, 'plain'), { lines: LINES, tlds: 5 });
const text = readFileSync(join(folder, 'plain'));
const start = text.subarray(0, text.indexOf(10, 9e6) + 1);
const whole = gzipSync(text, { level: 1 });
const sha = (bytes) => createHash('sha1').update(bytes).digest('hex');

function save(bytes) {
  const path = join(folder, sha(bytes));
  if (!existsSync(path)) writeFileSync(path, bytes);
  return path;
}

/** As pigz writes: blocks with a shared window, each ended by a flush. */
function withFlushPoints(bytes) {
  const parts = [whole.subarray(0, 10)];
  for (let at = 0; at < bytes.length; at += 1 << 17) {
    const dictionary = at > 0 ? bytes.subarray(at - 32768, at) : undefined;
    parts.push(
      deflateRawSync(bytes.subarray(at, at + (1 << 17)), { level: 1, dictionary, finishFlush: constants.Z_SYNC_FLUSH }),
    );
  }
  return Buffer.concat([...parts, Buffer.from([3, 0]), Buffer.from(Uint32Array.of(crc32(bytes), bytes.length).buffer)]);
}

const usual = gzipSync(start, { level: 4 });
const flipped = (bytes, at) =>
  Buffer.from(bytes).fill(bytes.at(at) ^ 1, ...(at < 0 ? [bytes.length + at, bytes.length + at + 1] : [at, at + 1]));
const named = Buffer.concat([
  usual.subarray(0, 3),
  Buffer.from([8]),
  usual.subarray(4, 10),
  Buffer.from('name\0'),
  usual.subarray(10),
]);
const longLine = Buffer.concat([
  start.subarray(0, 4e6),
  Buffer.from(start.subarray(0, 3e6).toString('hex').slice(0, 9e5)),
  start.subarray(4e6, -1),
]);

// Each has its text, and whether it can be divided.
const FORMS = {
  'a named stream': [named, start, true],
  'a stream with flush points': [withFlushPoints(start), start, true],
  'a long line and no last newline': [gzipSync(longLine, { level: 1 }), longLine, true],
  'fixed codes': [gzipSync(start, { level: 1, strategy: constants.Z_FIXED }), start, false],
  'two members': [Buffer.concat([usual, usual]), Buffer.concat([start, start]), false],
  'a small member last': [Buffer.concat([usual, gzipSync('x\n')]), Buffer.concat([start, Buffer.from('x\n')]), false],
  "a tape's padding": [Buffer.concat([usual, Buffer.alloc(5000)]), start, false],
};

// The bundled zstd can be started only once in a process, so the first round keeps it for the second.
const codecs = [];

describe.each(['0', '1'])('with ILM_NATIVE=%s', (native) => {
  const lib = {};
  beforeAll(async () => {
    vi.stubEnv('ILM_NATIVE', native);
    vi.resetModules();
    const modules = await Promise.all([
      import('../../../lib/base/compression/libdeflate.js'),
      import('../../../lib/base/compression/zstd.js'),
      import('../../../lib/base/threads/task.js'),
      import('../../../lib/inventory/listing/files.js'),
      import('../../../lib/inventory/listing/gzip/entry-points.js'),
      import('../../../lib/inventory/listing/gzip/frame.js'),
      import('../../../lib/inventory/listing/gzip/piece.js'),
      import('../../../lib/inventory/listing/read-text.js'),
      import('../../helpers/pipeline.js'),
    ]);
    Object.assign(lib, ...modules);
    codecs.push(lib.zstd);
  });
  afterAll(() => vi.unstubAllEnvs());
  const threads = (count) => ({ ...lib.inlineExecutor(), threads: count });

  async function read(...args) {
    const blocks = [];
    for await (const block of lib.readText(...args)) blocks.push(Buffer.from(block));
    return Buffer.concat(blocks);
  }

  test('the chosen libraries are in use', () => {
    expect([lib.libdeflate !== undefined, lib.zstd.isNative]).toEqual([native === '1', native === '1']);
  });

  test.each(Object.keys(FORMS))('%s reads the same whole and, if it can be divided, in pieces', async (name) => {
    const [bytes, expected, isDivisible] = FORMS[name];
    const file = await lib.probeFile(save(bytes));
    expect(sha(await read(file))).toBe(sha(expected));
    const points = await lib.findEntryPoints(file, 100_000, threads(3));
    expect((points?.length ?? 0) > 2).toBe(isDivisible);
    if (!isDivisible) return;
    const windows = mkdtempSync(join(folder, 'windows-'));
    for (const { position, window } of points) writeFileSync(lib.windowPath(windows, position), window);
    const cuts = [0, ...points.slice(1).map(({ position }) => position), file.size];
    const sums = points.map(() => ({ crc: 0, bytes: 0 }));
    const pieces = [];
    for (const [at, sum] of sums.entries())
      pieces.push(await read({ ...file, windows }, cuts[at], cuts[at + 1], undefined, sum));
    expect(sha(Buffer.concat(pieces))).toBe(sha(expected));
    expect(pieces.slice(0, -1).filter((piece) => piece.length > 0 && piece.at(-1) !== 10)).toEqual([]);
    expect(sums.reduce(lib.joinChecksums)).toEqual({ crc: crc32(expected), bytes: expected.length });
  });

  test.each([
    ['cut off', usual.subarray(0, -100_000), /cut off/],
    ['without its trailer', usual.subarray(0, -8), /cut off/],
    ['with a wrong checksum', flipped(usual, -6), /corrupt/],
    ['with a wrong length', flipped(usual, -3), /corrupt/],
    ['with a flipped bit', flipped(usual, 1_200_000), /corrupt/],
    ['with a hole before another member', Buffer.concat([usual, Buffer.alloc(10), usual]), /corrupt/],
    ['with rubbish after it', Buffer.concat([usual, Buffer.from('rubbish')]), /corrupt/],
  ])('a stream %s is refused', async (_, bytes, error) => {
    await expect(lib.probeFile(save(bytes)).then(read)).rejects.toThrow(error);
  });

  test('a divided stream gives the snapshot of its text, and its checksum is still verified', async () => {
    const data = await lib.newData();
    const convert = (path, device) =>
      lib.finishRun(lib.openRun(data, path, { device, chunkLines: 30_000 }), threads(2));
    await convert(join(folder, 'plain'), 'plain');
    const run = lib.openRun(data, save(whole), { device: 'gzip', chunkLines: 30_000 });
    await lib.convertRun(run, threads(2));
    const spills = readdirSync(data, { recursive: true }).filter((name) => name.endsWith('.rows'));
    expect(spills.length).toBeGreaterThan(3);
    await lib.finishRun(run, threads(2));
    const [plain, gzip] = await lib.query(
      data,
      'SELECT count(*) AS n, bit_xor(hash(path, size, modify)) AS sum FROM files GROUP BY device',
    );
    expect([gzip, gzip.n]).toEqual([plain, LINES]);
    await expect(convert(save(flipped(whole, -6)), 'damaged')).rejects.toThrow(
      /corrupt gzip data \(incorrect data check/,
    );
  });

  test('zstd reads what its other form wrote, and refuses what does not fit', async () => {
    const [bundled] = codecs;
    const sample = text.subarray(0, 100_000);
    for (const [writer, reader] of [
      [bundled, lib.zstd],
      [lib.zstd, bundled],
    ]) {
      const packed = Buffer.from(writer.compress(sample, true));
      const room = Buffer.alloc(sample.length + 5);
      expect(room.subarray(0, reader.decompress(packed, room)).equals(sample)).toBe(true);
      expect(() => reader.decompress(packed, room.subarray(6))).toThrow();
    }
  });
});
