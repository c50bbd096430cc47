// What a plan learns of a file system before approval, on real mounts.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { fsTarget, noise, rootTest } from '../../helpers/mover.js';
import { canMount } from '../../helpers/processes.js';
import { scratch } from '../../helpers/scratch.js';
import { tieringSite } from '../../helpers/tiering.js';

const ASK = `
  import { readdirSync, statSync } from 'node:fs';
  const [module, folder] = process.argv.slice(1);
  const { lackOf } = await import(module);
  const look = () => [statSync(folder, { bigint: true }).ctimeNs, readdirSync(folder)].join();
  const before = look();
  console.log(JSON.stringify({ lack: await lackOf(Buffer.from(folder)), isUntouched: look() === before }));`;

// With -r, root is that of a user namespace, and lacks the privileges of the real one.
const CASES = [
  ['-rm', '-t tmpfs', 'privilege'],
  ['-rm', '-t tmpfs -o ro', 'write access'],
  ['-m', '-t tmpfs', undefined],
  ['-m', '-t ramfs', 'extended attributes'],
].filter(([flags]) => flags === '-rm' || process.geteuid() === 0);

test.skipIf(!canMount()).each(CASES)('under unshare %s, a mount with %s lacks %s', async (flags, options, lack) => {
  const module = packagePath('dist/lib/tiering/readiness/file-system.js');
  const script = `mount ${options} none "$3" && exec "$0" --input-type=module -e "$1" "$2" "$3"`;
  const { stdout } = await execa('unshare', [flags, 'sh', '-c', script, process.execPath, ASK, module, scratch()]);
  expect(JSON.parse(stdout)).toEqual({ lack, isUntouched: true });
});

test.skipIf(process.geteuid() !== 0)(
  'immutable files are foreseen, and refuse a plan that has no others',
  async ({ skip }) => {
    const site = await tieringSite();
    const paths = ['a/f', 'b/f'].map((name) => site.write(name));
    await site.scan();
    skip((await execa('chattr', ['+i', paths[0]], { reject: false })).failed, 'chattr is refused here');
    try {
      const { warnings } = await site.plan({ policy: site.policy() });
      expect(warnings.join()).toMatch(/Of 2 files .*, 1 will fail. Files in .* are immutable/);
      await execa('chattr', ['+a', paths[1]]);
      expect(await site.plan({ policy: site.policy() })).toMatchObject({
        state: 'failed',
        reason: expect.stringContaining('chattr -ia'),
      });
    } finally {
      await execa('chattr', ['-ia', ...paths]);
    }
  },
);

rootTest('a plan waits while its folder target is unmounted, read-only or full, and then goes on', async () => {
  const root = scratch();
  const store = join(root, 'store1');
  const mount = (options) => execa('mount', ['-t', 'tmpfs', '-o', options, 'tmpfs', store]);
  mkdirSync(store);
  await mount('size=1m');
  onTestFinished(() => execa('umount', [store], { reject: false }));
  const site = await tieringSite({ root, targets: [fsTarget({ EnsureMountPoint: store })] });
  for (const name of 'ab') site.write(name);
  await site.scan();
  const plan = await site.plan({ policy: site.policy(), yes: true, maxErrorPercent: 0 });
  const expectWait = async (trouble, reason) =>
    expect(await site.tryAgain(plan)).toMatchObject({
      failed: 0,
      waitingFor: { trouble, reason: expect.stringContaining(reason) },
    });

  await execa('umount', [store]);
  await expectWait('away', 'is not a mount point');
  await mount('size=1m,ro');
  await expectWait('away', 'read-only');
  await mount('remount,rw');
  writeFileSync(join(store, 'filler'), noise(1 << 20));
  await expectWait('full', 'the disk is full');
  rmSync(join(store, 'filler'));
  expect(await site.tryAgain(plan)).toMatchObject({ outcome: 'complete', done: 2 });
});
