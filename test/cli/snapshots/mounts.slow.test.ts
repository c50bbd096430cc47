import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { BIN, cleanEnv } from '../../helpers/cli.js';
import { canMount } from '../../helpers/processes.js';
import { scratch } from '../../helpers/scratch.js';

const SCRIPT = `
  run() { name=$1; shift; "$NODE" "$BIN" run tree --device fs --data data --config site.toml --no-report --json "$@" \\
    >$name.json 2>$name.err; echo -n "$? "; }
  mkdir tree; touch tree/stray
  mount -t tmpfs -o noatime none tree
  mkdir -p tree/{a,z,other,0-view,self} tree/outer{1,2} tree/hidden/deep
  touch tree/a/f tree/z/bound tree/self/s tree/hidden/deep/h
  mount --bind tree/a tree/0-view
  mount --bind tree/a/f tree/z/bound
  mount --bind tree/self tree/self
  mount --bind tree/hidden/deep tree/outer2
  mount --bind tree/hidden/deep tree/outer1
  mount -t tmpfs none tree/hidden
  run first --acq 2026-03-01
  "$NODE" "$BIN" query 'SELECT path FROM files ORDER BY path' --data data --csv >paths.csv
  umount -l tree
  run refused --acq 2026-03-02
  run allowed --acq 2026-03-02 --allow-unmounted`;

test.skipIf(!canMount())(
  'each directory counts once however it is mounted, and a day without the mount is refused (needs user namespaces)',
  async () => {
    const cwd = scratch();
    const read = (name) => readFileSync(join(cwd, name), 'utf8').replaceAll(`${cwd}/`, '');
    writeFileSync(join(cwd, 'notify'), `#!/bin/sh\n{ cat; echo; } >>${cwd}/notices\n`, { mode: 0o755 });
    writeFileSync(join(cwd, 'site.toml'), `[notify]\ncommand = "${cwd}/notify"\n`);
    const env = { ...cleanEnv, NODE: process.execPath, BIN };
    const { stdout } = await execa('unshare', ['-rm', 'bash', '-c', SCRIPT], { cwd, env, extendEnv: false });
    expect(stdout, read('first.err')).toBe('0 1 0 ');

    expect(read('paths.csv').trim().split(/\r?\n/)).toEqual(['path', 'tree/a/f', 'tree/outer1/h', 'tree/self/s']);
    const { scan } = JSON.parse(read('first.json'));
    expect(scan.mount).toMatchObject({ point: 'tree', isMountPoint: true, type: 'tmpfs', accessTimes: 'noatime' });
    expect(scan.leftOut.map(({ path, reason }) => `${path}: ${reason}`).sort()).toEqual([
      'tree/0-view: second mount',
      'tree/hidden: other file system',
      'tree/outer2: second mount',
      'tree/z/bound: mounted file',
    ]);
    expect(read('first.err')).toMatch(/note: Second mounts.*tree\/0-view, tree\/outer2/);

    expect(read('refused.err')).toContain('tree was a mount point at the last scan');
    expect(read('allowed.err')).toMatch(/warning: .*3 of the 3 of 2026-03-01 are gone/);
    const notices = read('notices')
      .split('\n')
      .filter(Boolean)
      .map((text) => JSON.parse(text));
    expect(notices).toMatchObject([
      { event: 'failed', error: expect.stringContaining('--allow-unmounted') },
      { event: 'warning', message: expect.stringContaining('more than half') },
    ]);
  },
);
