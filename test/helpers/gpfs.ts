import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../lib/base/package.js';
import { writeProgram } from './cluster.js';
import { readState, writeState } from './gpfs-state.js';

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

const SNAPSHOT_COMMANDS = ['mmcrsnapshot', 'mmdelsnapshot', 'mmlssnapshot', 'mmsnapdir', 'mmlsfileset'];

/** Adds the stand-ins for snapshots of the file system `fs1` at `mount`. A fileset has a name, a path and `isIndependent`. */
export function standInSnapshots(bin, mount, layout = {}) {
  const script = packagePath('test/helpers/mmsnapshots.js');
  for (const name of SNAPSHOT_COMMANDS)
    writeProgram(join(bin, name), `exec '${process.execPath}' '${script}' '${bin}' ${name} "$@"`);
  const usual = { filesets: [], globalFolder: '.snapshots', filesetFolder: '.snapshots', snapshots: [] };
  writeState(bin, { device: 'fs1', mount, nextId: 41, faults: {}, ...usual, ...layout });
  writeFileSync(join(bin, 'commands'), '');
  return {
    snapshots: () => readState(bin).snapshots,
    commands: (name) =>
      readFileSync(join(bin, 'commands'), 'utf8')
        .split('\n')
        .filter((line) => line.startsWith(`${name} `)),
    change: (changes) => writeState(bin, { ...readState(bin), ...changes }),
  };
}
