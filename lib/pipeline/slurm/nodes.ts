import { hostname, networkInterfaces } from 'node:os';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { callSlurm, locate, SlurmUnavailable } from './commands.js';

export interface Nodes {
  /** What Slurm calls this host, if it is among them. */
  own: string[];
  others: string[];
}

export const isLoopback = (host: string): boolean =>
  /^(?:(?:ip6-|.*\.)?localhost(?:\.localdomain|\.)?|127(?:\.\d+){1,3}|0\.0\.0\.0|\[?::1?\]?)$/i.test(host);

/** Where a job for these partitions, or for the default one, can run. Without sinfo, none is known. */
export async function nodesOfPartitions(settings: SlurmSettings, partitions?: string): Promise<Nodes> {
  if (!locate(settings, 'sinfo')) return { own: [], others: [] };
  const args = ['--noheader', '--all', '--Node', '--format=%P|%N|%n|%o'];
  const { isOk, lines, error } = await callSlurm(settings, 'sinfo', args);
  if (!isOk) throw new SlurmUnavailable(`Slurm does not answer: ${error}.`);
  const wanted = (partitions ?? process.env.SBATCH_PARTITION)?.split(',');
  const own = new Set<string>();
  const others = new Set<string>();
  for (const line of lines) {
    const [partition = '', name, host = '', address = ''] = line.split('|');
    const isWanted = wanted ? wanted.includes(partition.replace(/\*$/, '')) : partition.endsWith('*');
    if (name && isWanted) (isThisHost(host, address) ? own : others).add(name);
  }
  return { own: [...own], others: [...others] };
}

function isThisHost(host: string, address: string): boolean {
  const short = (name: string): string => name.replace(/\..*/, '').toLowerCase();
  if (short(host) === short(hostname()) || isLoopback(address)) return true;
  return Object.values(networkInterfaces()).some((list) => list?.some((each) => each.address === address));
}

/** Reads `c[01-03,7],gpu1`. `scontrol show hostnames` would, but not while Slurm's configuration is away. */
export function expandNodeList(list: string): string[] {
  return (list.match(/(?:[^,[\s]|\[[^\]]*\])+/g) ?? []).flatMap(expandName);
}

function expandName(name: string): string[] {
  const [, before, ranges, after] = /^([^[]*)\[([\d,-]+)\](.*)$/.exec(name) ?? [];
  if (ranges === undefined) return [name];
  return ranges.split(',').flatMap((range) => {
    const [first = '', last = first] = range.split('-');
    const numbers = Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at);
    return numbers.flatMap((number) => expandName(`${before}${String(number).padStart(first.length, '0')}${after}`));
  });
}
