import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../lib/base/package.js';
import { writeProgram } from './cluster.js';

/** Puts the stand-in for mmapplypolicy in `bin`. `settings` is the site file's [gpfs] table for it. */
export function standInGpfs(bin) {
  const script = packagePath('test/helpers/mmapplypolicy.js');
  writeProgram(join(bin, 'mmapplypolicy'), `exec '${process.execPath}' '${script}' '${bin}' "$@"`);
  const log = join(bin, 'calls');
  return {
    settings: { enabled: true, bin },
    calls: () =>
      existsSync(log)
        ? readFileSync(log, 'utf8')
            .split('\n')
            .slice(0, -1)
            .map((line) => JSON.parse(line))
        : [],
    setFault: (fault) => writeFileSync(join(bin, 'fault'), fault),
  };
}
