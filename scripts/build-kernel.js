// Compiles the kernel. Its module `constants` is no file, but is made here from lib/store/kernel/layout.ts.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import asc from 'assemblyscript/asc';
import { build } from 'esbuild';

const KERNEL = 'lib/store/kernel';

const bundle = await build({ entryPoints: [`${KERNEL}/layout.ts`], bundle: true, format: 'esm', write: false });
const { kernelConstants } = await import(`data:text/javascript,${encodeURIComponent(bundle.outputFiles[0].text)}`);
const constants = Object.entries(kernelConstants()).map(([name, value]) => `export const ${name} = ${value};\n`);

function readFile(name, folder) {
  if (name === `${KERNEL}/assembly/constants.ts`) return constants.join('');
  try {
    return readFileSync(join(folder, name), 'utf8');
  } catch {
    // The compiler tries several names for each import.
    return null;
  }
}

const args = [
  `${KERNEL}/assembly/index.ts`,
  ...'-o dist/kernel.wasm -O3 --runtime stub --enable simd --noAssert --use abort='.split(' '),
  // This warning is about 64-bit WebAssembly, which we do not target.
  ...['--disableWarning', '201'],
];
const { error } = await asc.main(args, { readFile, stdout: process.stdout, stderr: process.stderr });
if (error) process.exitCode = 1;
