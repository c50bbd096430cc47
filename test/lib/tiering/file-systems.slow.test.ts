// What a plan learns of a file system before approval, on real mounts.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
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
