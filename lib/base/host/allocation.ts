// What this process may use of its machine.
import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { unlessMissing } from '../errors.js';
import { type Limits, MIN_MEMORY } from '../threads/budget.js';

export interface Allocation {
  cores: number;
  /** Undefined where nothing sets a limit. */
  memory?: number;
  source: 'Slurm allocation' | 'cgroup' | 'machine';
}

export interface Surroundings {
  env: NodeJS.ProcessEnv;
  /** Where `proc` and `sys` are mounted. */
  root: string;
  cores: number;
  memory: number;
}

const MIB = 2 ** 20;
/** The page cache of the files that we write counts against a limit too. */
const USABLE_SHARE = 0.8;

export function findAllocation(
  host: Surroundings = { env: process.env, root: '/', cores: availableParallelism(), memory: totalmem() },
): Allocation {
  const [slurm, cgroup] = [slurmLimits(host.env), cgroupLimits(host.root)];
  const cores = Math.min(host.cores, ...slurm.cores, ...cgroup.cores);
  const memory = Math.min(host.memory, ...slurm.memory, ...cgroup.memory);
  const isConfined = cores < host.cores || memory < host.memory;
  return {
    cores,
    memory: memory < host.memory ? memory : undefined,
    source: host.env.SLURM_JOB_ID ? 'Slurm allocation' : isConfined ? 'cgroup' : 'machine',
  };
}

/** The limits that were given, and the allocation's for the rest. */
export function limitsWithin({ cores, memory }: Allocation, given: Limits = {}): Limits {
  const usable = memory && Math.max(Math.floor(memory * USABLE_SHARE), MIN_MEMORY);
  return { threads: given.threads ?? cores, memory: given.memory ?? usable };
}

type Bounds = { cores: number[]; memory: number[] };

const positive = (values: number[]): number[] => values.filter((value) => value > 0);

function slurmLimits(env: NodeJS.ProcessEnv): Bounds {
  const cores = Number(env.SLURM_CPUS_ON_NODE);
  return {
    cores: positive([cores]),
    memory: positive([Number(env.SLURM_MEM_PER_NODE) * MIB, Number(env.SLURM_MEM_PER_CPU) * cores * MIB]),
  };
}

/** A limit on any enclosing group binds too. Both versions of cgroups are read. */
function cgroupLimits(root: string): Bounds {
  const read = (...parts: string[]): string => unlessMissing(() => readFileSync(join(root, ...parts), 'utf8')) ?? '';
  const [cores, memory]: [number[], number[]] = [[], []];
  for (const [, controllers = '', own = ''] of read('proc/self/cgroup').matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    for (let group = own, isTop = false; !isTop; group = dirname(group)) {
      const value = (name: string): string => read('sys/fs/cgroup', controllers, group, name);
      const [quota, period] = (value('cpu.max') || `${value('cpu.cfs_quota_us')} ${value('cpu.cfs_period_us')}`).split(
        ' ',
      );
      cores.push(Math.ceil(Number(quota) / Number(period)));
      memory.push(Number(value('memory.max') || value('memory.limit_in_bytes')));
      isTop = group === '/';
    }
  }
  return { cores: positive(cores), memory: positive(memory) };
}
