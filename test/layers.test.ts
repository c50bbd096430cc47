// The linter keeps the layers in order. This shows that its rules refuse what they should.
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../lib/base/package.js';
import { writeTree } from './helpers/cluster.js';
import { scratch } from './helpers/scratch.js';

const LAYERS = ['base', 'site', 'store', 'mover', 'inventory', 'policy', 'pipeline', 'tiering', 'results', 'operate'];

const importing = (path) => `import { a } from '${path}';\n\nexport const b = a;\n`;

/** Lints the files with the project's rules, and gives those that were refused. */
async function refused(files) {
  const root = writeTree(scratch(), files);
  for (const name of ['biome.json', 'scripts/activities-as-types.grit']) cpSync(packagePath(name), join(root, name));
  const args = ['lint', '--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = await execa(packagePath('node_modules/.bin/biome'), args, { cwd: root, reject: false });
  return Object.keys(files).filter((name) => stdout.includes(`${name},`));
}

test('lib/ holds the ten layers and nothing else', () => {
  expect(readdirSync(packagePath('lib')).sort()).toEqual(LAYERS.toSorted());
});

test('a layer may import only itself and the layers below it', async () => {
  const files = {};
  const upward = [];
  for (const [level, layer] of LAYERS.entries()) {
    const others = [
      ...LAYERS.map((name) => `../../${name}/a.js`),
      '../../../cli/a.js',
      '@temporalio/client',
      'gpfs-ilm',
      './../../../cli/a.js',
    ];
    for (const [at, other] of others.entries()) {
      const name = `lib/${layer}/deep/${at}.ts`;
      files[name] = importing(other);
      if (at > level) upward.push(name);
    }
  }
  expect(await refused(files)).toEqual(upward);
});

test('workflows import activities as types only', async () => {
  const files = {
    'workflows/type.ts': "import type { A } from '../activities/a.js';\n\nexport type B = A;\n",
    'workflows/value.ts': importing('../activities/a.js'),
    'workflows/inline.ts': "import { type A, a } from '../activities/a.js';\n\nexport const b: A = a;\n",
    'workflows/effect.ts': "import '../activities/a.js';\n",
    'workflows/again.ts': "export { a } from '../activities/a.js';\n",
    'workflows/late.ts': "export const a = import('../activities/a.js');\n",
  };
  expect(await refused(files)).toEqual(Object.keys(files).slice(1));
});
