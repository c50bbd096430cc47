import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../lib/base/package.js';

/** Installs the stand-in for Ngenea's commands under `root`. Its objects go to `root/store1`. */
export function installNgenea(root) {
  const [bin, log] = [join(root, 'ngenea-bin'), join(root, 'calls.jsonl')];
  for (const folder of [bin, join(root, 'store1')]) mkdirSync(folder, { recursive: true });
  for (const name of ['ngmigrate', 'ngrecall', 'ngls'])
    symlinkSync(packagePath('test/helpers/ngenea.py'), join(bin, name));
  return {
    bin,
    /** The calls of ngmigrate and ngrecall so far. */
    calls: () =>
      (existsSync(log) ? readFileSync(log, 'utf8').trim().split('\n') : [])
        .map((line) => JSON.parse(line))
        .map((call) => ({ ...call, paths: call.paths.map((hex) => Buffer.from(hex, 'hex')) })),
  };
}
