import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { writeTree } from '../helpers/cluster.js';
import { scratch } from '../helpers/scratch.js';

const runScript = (path, env) => execa(process.execPath, [path], { env, extendEnv: false, reject: false });

test.each([{ npm_config_global: 'true' }, { npm_config_location: 'global' }])(
  'building a git URL with %o is refused, with the command that works',
  async (setting) => {
    const url = 'git+file:///srv/gpfs-ilm#89d96d2';
    const { exitCode, stderr } = await runScript(packagePath('scripts/prepare.js'), {
      ...setting,
      _PACOTE_NO_PREPARE_: url,
    });
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining(`npm pack --silent '${url}'`)]);
  },
);

test.each([
  ['a global installation', 'node_modules/gpfs-ilm', 'true', false],
  ['a project', 'node_modules/gpfs-ilm', '', true],
  ['a linked checkout', 'gpfs-ilm', 'true', true],
])('only a global installation is trimmed: %s', async (_, place, isGlobal, keepsTypes) => {
  const root = writeTree(join(scratch(), place), {
    'package.json': '{"type":"module"}',
    'node_modules/zod/index.js': '',
    'node_modules/zod/index.d.ts': '',
  });
  const script = join(root, 'scripts/trim-install.js');
  cpSync(packagePath('scripts/trim-install.js'), script);
  expect((await runScript(script, { npm_config_global: isGlobal })).exitCode).toBe(0);
  const has = (name) => existsSync(join(root, 'node_modules/zod', name));
  expect([has('index.js'), has('index.d.ts')]).toEqual([true, keepsTypes]);
});
