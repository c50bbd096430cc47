import { InputError } from '../../base/errors.js';

/** What a job asks Slurm for. What is left out falls to the cluster's defaults. */
export interface Resources {
  nodes?: number;
  /** For each task. */
  cores?: number;
  /** In all. By default there is one on each node. */
  tasks?: number;
  gpus?: number;
  /** One name, or several with commas between. */
  partition?: string;
  time?: string;
  /** For each node. */
  mem?: string;
  memPerCpu?: string;
  account?: string;
  qos?: string;
  reservation?: string;
}

/** Those that a scan takes from flags and from a workflow's input. */
export type ScanResources = Pick<Resources, 'nodes' | 'cores' | 'partition' | 'time' | 'memPerCpu'>;

export const SCAN_DEFAULTS = { nodes: 1, cores: 16, time: '24:00:00', memPerCpu: '8G' } as const;
export const WORKER_DEFAULTS = { nodes: 1, cores: 16, time: '24:00:00', mem: '32G' } as const;

export function parseSlurmName(text: string): string {
  if (/^\w[\w.+-]{0,99}$/.test(text)) return text;
  throw new InputError('It must be a name of letters, digits, dots, dashes and underscores.');
}

export function parsePartitions(text: string): string {
  const names = text.split(',').map((name) => name.replace(/^ +| +$/g, ''));
  if (names.length > 50) throw new InputError('It must name at most 50 partitions.');
  return names.map(parseSlurmName).join(',');
}

export function parseTimeLimit(text: string): string {
  if (/^(?:(?:\d{1,4}-)?\d{1,6}(?::\d{1,2}){0,2}|unlimited|infinite)$/i.test(text)) return text;
  throw new InputError('It must be a time limit such as 90 (minutes), 24:00:00 or 2-12:00:00.');
}

/** As in Slurm, a bare number is mebibytes. */
export function parseMemory(text: string): string {
  const [, amount, unit = ''] = /^(\d{1,9})(?:([KMGT])(?:I?B)?)?$/.exec(text.toUpperCase()) ?? [];
  if (amount === undefined) throw new InputError('It must be a whole amount of memory, such as 512M or 8G.');
  return amount + unit;
}

/** Later layers win, where they say anything. */
export function layered(...layers: (Resources | undefined)[]): Resources {
  const entries = layers.flatMap((layer) => Object.entries(layer ?? {}));
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** Each value is joined to its option, so that none can pass for another option. */
export function resourceOptions(resources: Resources): string[] {
  const { nodes, cores, tasks, gpus, partition, time, mem, memPerCpu, account, qos, reservation } = resources;
  return optionList({
    nodes,
    ntasks: tasks,
    'ntasks-per-node': tasks === undefined ? 1 : undefined,
    'cpus-per-task': cores,
    gres: gpus ? `gpu:${gpus}` : undefined,
    partition,
    time,
    mem,
    'mem-per-cpu': memPerCpu,
    account,
    qos,
    reservation,
  });
}

export function optionList(options: Record<string, string | number | undefined>): string[] {
  return Object.entries(options).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`));
}
