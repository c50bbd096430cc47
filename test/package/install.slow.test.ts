import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { cleanEnv } from '../helpers/cli.js';
import { scratch } from '../helpers/scratch.js';

// npm's own variables would point the inner npm back at this checkout.
const env = Object.fromEntries(
  Object.entries(cleanEnv).filter(([name]) => !/^npm_(config_local_prefix|package|lifecycle)/.test(name)),
);

test('the packed package runs outside the checkout, as a command and as a library', { timeout: 600_000 }, async () => {
  const cwd = scratch();
  const run = (program, ...args) => execa(program, args, { cwd, env, extendEnv: false });
  await run('npm', 'pack', packagePath(), '--ignore-scripts');
  const [tarball] = readdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run('npm', 'install', '--prefer-offline', '--no-audit', `./${tarball}`);
  mkdirSync(join(cwd, 'tree/lab'), { recursive: true });
  writeFileSync(join(cwd, 'tree/lab/file'), 'four');

  const summary = JSON.parse((await run('node_modules/.bin/ilm', 'run', 'tree', '--data=data', '--json')).stdout);
  expect(summary).toMatchObject({ files: 1, bytes: 4 });
  const program = `import { readSnapshot } from 'gpfs-ilm'; for await (const batch of readSnapshot({ data: 'data' })) console.log(batch.get(0).tld);`;
  expect((await run(process.execPath, '--input-type=module', '-e', program)).stdout).toBe('lab');
});
