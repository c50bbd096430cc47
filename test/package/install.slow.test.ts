import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { cleanEnv } from '../helpers/cli.js';
import { writeTree } from '../helpers/cluster.js';
import { followFirstPage } from '../helpers/first-page.js';
import { makeFolder, removeFolder, scratch } from '../helpers/scratch.js';

// npm's own variables would point the inner npm back at this checkout.
const env = Object.fromEntries(
  Object.entries(cleanEnv).filter(([name]) => !/^npm_(config_local_prefix|package|lifecycle)/.test(name)),
);

// One installation serves every test. A program in `prefix/lib` finds the package as a project would.
const prefix = makeFolder();
const binDir = join(prefix, 'bin');
const installed = join(prefix, 'lib/node_modules/gpfs-ilm');

const run = async (cwd, program, ...args) => (await execa(program, args, { cwd, env, extendEnv: false })).stdout;
const runModule = (cwd, source) => run(cwd, process.execPath, '--input-type=module', '-e', source);

beforeAll(async () => {
  await run(prefix, 'npm', 'pack', packagePath(), '--ignore-scripts');
  const [tarball] = readdirSync(prefix);
  await run(prefix, 'npm', 'install', '-g', `--prefix=${prefix}`, '--prefer-offline', '--no-audit', `./${tarball}`);
}, 600_000);

afterAll(() => removeFolder(prefix));

test('the packed package runs outside the checkout, as a command and as a library', async () => {
  const cwd = writeTree(scratch(), { 'tree/lab/file': 'four' });
  const summary = JSON.parse(await run(cwd, join(binDir, 'ilm'), 'run', 'tree', '--data=data', '--json'));
  expect(summary).toMatchObject({ files: 1, bytes: 4, warnings: [] });

  const program = `import { readSnapshot } from 'gpfs-ilm';
    for await (const batch of readSnapshot({ data: ${JSON.stringify(join(cwd, 'data'))} })) console.log(batch.get(0).tld);`;
  expect(await runModule(join(prefix, 'lib'), program)).toBe('lab');
  expect(await run(cwd, join(binDir, 'ilm'), 'completion', 'bash')).toContain('complete -F _ilm ilm');
});

test('the installation is trimmed, and every dependency still loads', async () => {
  expect(readdirSync(join(installed, 'node_modules/@temporalio/core-bridge/releases'))).toHaveLength(1);
  expect(existsSync(join(installed, 'node_modules/echarts'))).toBe(false);

  const program = `import { readFileSync } from 'node:fs';
    const names = Object.keys(JSON.parse(readFileSync('package.json')).dependencies);
    for (const name of names) await import(name);
    console.log(names.length);`;
  expect(Number(await runModule(installed, program))).toBeGreaterThan(20);
});

test('the first page of the manual shows what its commands print', () => followFirstPage(binDir));
