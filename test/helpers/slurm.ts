import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { findProgram, pathFolders } from '../../lib/base/host/programs.js';
import { packagePath } from '../../lib/base/package.js';
import { writeProgram } from './cluster.js';
import { scratch } from './scratch.js';

const PROGRAMS = ['sbatch', 'squeue', 'sacct', 'scancel', 'scontrol', 'sinfo', 'srun'];

export const canRunSlurm =
  process.getuid() === 0 &&
  ['slurmctld', 'slurmd', 'munged', 'sbatch'].every((name) => findProgram(name, [...pathFolders(), '/usr/sbin']));

/** Starts a real one-node Slurm with its files in `folder`. */
export async function startSlurm(folder, ...settings) {
  const script = packagePath('infra/slurm/dev-slurm.sh');
  await execa(script, ['start', folder, ...settings]);
  const conf = join(folder, 'slurm.conf');
  const run = async (program, ...args) => (await execa(program, args, { env: { SLURM_CONF: conf } })).stdout;
  return {
    conf,
    run,
    /** `id state name` of every job, the newest last. */
    jobs: async () => (await run('squeue', '-h', '-t', 'all', '-S', 'i', '-o', '%i %T %j')).split('\n').filter(Boolean),
    stop: () => execa(script, ['stop', folder]),
  };
}

/**
 * Slurm's programs as shell scripts, for answers and faults that a real one cannot be made to give. They run in their
 * own folder. By default the queue is empty and accounting is off.
 */
export function scriptedSlurm(scripts = {}, bin = scratch()) {
  const defaults = { sacct: 'echo "Slurm accounting storage is disabled" >&2; exit 1' };
  for (const name of PROGRAMS) {
    writeProgram(
      join(bin, name),
      `cd '${bin}'; printf '%s\\n' "$*" >> ${name}.calls\n${scripts[name] ?? defaults[name] ?? ''}`,
    );
  }
  const callsOf = (name) =>
    existsSync(join(bin, `${name}.calls`))
      ? readFileSync(join(bin, `${name}.calls`), 'utf8')
          .trimEnd()
          .split('\n')
      : [];
  return { settings: { bin }, callsOf };
}

/** The script of a program that fails with `message`. */
export const failing = (message) => `echo '${message}' >&2; exit 1`;
