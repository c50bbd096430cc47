// The flags with which commands ask Slurm for resources.
import type { Command } from 'commander';
import {
  parseMemory,
  parsePartitions,
  parseTimeLimit,
  SCAN_DEFAULTS,
  type ScanResources,
} from '../../lib/site/sections/slurm-resources.js';
import { addAlias } from '../cluster/parts/alias.js';
import { flagValue, wholeNumber } from './command.js';

export interface JobFlags {
  partition?: string;
  time?: string;
  mem?: string;
}

export interface ScanJobFlags extends JobFlags {
  nodes?: number;
  cores?: number;
}

export const JOB_HEADING = 'The Slurm job:';

/** `defaults` are for the help only, since the site file may have others. */
export function addJobFlags(
  command: Command,
  defaults: { time: string; mem: string },
  memoryOf: string = 'node',
): Command {
  return command
    .option(
      '-p, --partition <names>',
      "a partition, or several with commas (default: the site file's, or the cluster's)",
      flagValue(parsePartitions),
    )
    .option('-t, --time <limit>', `the time limit (default: ${defaults.time})`, flagValue(parseTimeLimit))
    .option('-m, --mem <size>', `the memory for each ${memoryOf} (default: ${defaults.mem})`, flagValue(parseMemory));
}

export function addScanJobFlags(command: Command): Command {
  const { nodes, cores, time, memPerCpu } = SCAN_DEFAULTS;
  command
    .optionsGroup(JOB_HEADING)
    .option('-N, --nodes <n>', `nodes (default: ${nodes})`, wholeNumber(1))
    .option('-c, --cores <n>', `cores on each node (default: ${cores})`, wholeNumber(1));
  addJobFlags(command, { time, mem: memPerCpu }, 'core');
  return addAlias(command, 'mem-per-cpu', 'mem').optionsGroup('Options:');
}

export function scanResourcesOf({
  nodes,
  cores,
  partition,
  time,
  mem: memPerCpu,
}: ScanJobFlags): ScanResources | undefined {
  const resources = { nodes, cores, partition, time, memPerCpu };
  return Object.values(resources).some((value) => value !== undefined) ? resources : undefined;
}
