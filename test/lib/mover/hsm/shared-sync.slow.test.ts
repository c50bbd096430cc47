import { setImmediate as nextTurn } from 'node:timers/promises';
import { beforeEach, expect, test, vi } from 'vitest';
import { syncShared } from '../../../../lib/mover/hsm/stub/shared-sync.js';

// The system calls are recorded and their faults injected. Real power cuts are in model.slow.test.ts.
const system = vi.hoisted(() => ({}));

vi.mock('node:fs', async (original) => ({
  ...(await original()),
  fsync(fd, done) {
    system.calls.push(`fsync ${fd}`);
    done(system.failsToSync === fd ? new Error('EIO') : null);
  },
  readFileSync: () => `Dirty:   ${system.dirtyKib} kB\nWriteback:   0 kB\n`,
}));
vi.mock('../../../../lib/base/posix/sync.js', () => ({
  async trySyncFileSystem() {
    system.calls.push('syncfs');
    return system.flush();
  },
  checkWriteback(fd) {
    if (fd === system.lostData) throw new Error('EIO');
  },
}));
vi.mock('../../../../lib/mover/hsm/file-systems.js', async (original) => ({
  ...(await original()),
  magicOf: () => system.magic,
}));

const FILES = [1, 2, 3, 4];
let device = 0n;
const syncAll = async (fds) =>
  (await Promise.allSettled(fds.map((fd) => syncShared(fd, device)))).map((end) => end.status);

beforeEach(() => {
  device++;
  Object.assign(system, { calls: [], magic: 0xef53, dirtyKib: 100, flush: () => true, failsToSync: 0, lostData: 0 });
});

test('files that come during a flush wait for the next', async () => {
  let finish = null;
  system.flush = () => new Promise((resolve) => (finish = resolve));
  const early = syncAll(FILES);
  await nextTurn().then(nextTurn);
  const late = syncAll([5, 6, 7, 8]);
  system.flush = () => true;
  finish(true);
  await early;
  expect(system.calls).toEqual(['syncfs', 'fsync 1']);
  await late;
  expect(system.calls).toEqual(['syncfs', 'fsync 1', 'syncfs', 'fsync 5']);
});

test.each([
  ['GPFS', { magic: 0x47504653 }, []],
  ['a machine with much to write', { dirtyKib: 1 << 20 }, []],
  ['a flush that fails', { flush: () => false }, ['syncfs']],
])('with %s, each file is synced by itself', async (_, facts, before) => {
  Object.assign(system, facts, { failsToSync: 3 });
  expect(await syncAll(FILES)).toEqual(['fulfilled', 'fulfilled', 'rejected', 'fulfilled']);
  expect(system.calls).toEqual([...before, 'fsync 1', 'fsync 2', 'fsync 3', 'fsync 4']);
});

test('a file whose data did not reach the disk fails alone', async () => {
  system.lostData = 2;
  expect(await syncAll(FILES)).toEqual(['fulfilled', 'rejected', 'fulfilled', 'fulfilled']);
});

test('a failed journal fails every file of the flush, and no later one', async () => {
  system.failsToSync = 1;
  expect(await syncAll(FILES)).toEqual(FILES.map(() => 'rejected'));
  expect(await syncAll([5])).toEqual(['fulfilled']);
});
