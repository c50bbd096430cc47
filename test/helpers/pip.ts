import { existsSync, renameSync, rmSync } from 'node:fs';
import { execa } from 'execa';
import { packagePath } from '../../lib/base/package.js';
import { withLock } from '../../lib/base/posix/lock.js';

/** Installs pinned Python packages once, without root. Returns a folder for PYTHONPATH, with programs in `bin/`. */
export async function pipInstall(...packages) {
  const folder = packagePath('.cache/pip', packages.join('+').replace(/[^\w.+-]+/g, '-'));
  await withLock(`${folder}.lock`, async () => {
    if (existsSync(folder)) return;
    rmSync(`${folder}.tmp`, { recursive: true, force: true });
    await execa('python3', [
      '-m',
      'pip',
      'install',
      '--quiet',
      '--no-compile',
      '--target',
      `${folder}.tmp`,
      ...packages,
    ]);
    renameSync(`${folder}.tmp`, folder);
  });
  return folder;
}
