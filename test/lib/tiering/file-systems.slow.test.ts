// What a plan learns of a file system before approval, on real mounts.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { canMount } from '../../helpers/processes.js';
import { scratch } from '../../helpers/scratch.js';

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
