// Installs and builds whatever is missing or stale. All output goes to stderr.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`The build failed at: ${command} ${args.join(' ')}${error ? ` (${error.message})` : ''}`);
  process.exit(1);
}

function isInstalled([name, version]) {
  const manifest = `node_modules/${name}/package.json`;
  return existsSync(join(root, manifest)) && readJson(manifest).version === version;
}

function filesUnder(path) {
  if (!existsSync(join(root, path))) return [];
  if (/\.\w+$/.test(path)) return [path];
  return readdirSync(join(root, path))
    .sort()
    .flatMap((name) => filesUnder(join(path, name)));
}

function step(name, inputs, command) {
  const hash = createHash('sha256');
  for (const file of [...inputs, 'package.json'].flatMap(filesUnder)) {
    hash.update(file).update(readFileSync(join(root, file)));
  }
  const digest = hash.digest('hex');
  const stamp = join(root, 'dist', `.${name}.stamp`);
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  console.error(`Building ${name}`);
  mkdirSync(join(root, 'dist'), { recursive: true });
  run(process.execPath, ...command);
  writeFileSync(stamp, digest);
}

const { dependencies, devDependencies } = readJson('package.json');
if (!Object.entries({ ...dependencies, ...devDependencies }).every(isInstalled)) {
  console.error('Installing dependencies');
  run('npm', 'ci', '--ignore-scripts', '--include=dev', '--global=false', '--dry-run=false', '--no-audit', '--no-fund');
}

const sources = readJson('tsconfig.json').include;
step('modules', [...sources, 'tsconfig.json'], ['node_modules/typescript/bin/tsc']);

step(
  'kernel',
  ['lib/store/kernel', 'lib/store/snapshot', 'lib/store/rollups/columns.ts', 'scripts/build-kernel.js'],
  ['scripts/build-kernel.js'],
);
step('workflows', ['workflows', 'lib', 'scripts/bundle-workflows.js'], ['scripts/bundle-workflows.js']);
step('report', ['lib/results', 'lib/base/text', 'scripts/bundle-report.js'], ['scripts/bundle-report.js']);
