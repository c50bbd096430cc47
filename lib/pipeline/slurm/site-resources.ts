import type { Site } from '../../site/schema.js';
import type { ScanJobKeys } from '../../site/sections/slurm.js';
import { layered, type Resources, SCAN_DEFAULTS, type ScanResources } from '../../site/sections/slurm-resources.js';

/** What the site file says for every job. */
export function siteResources({ slurm = {} }: Site): Resources {
  const { partition, account, qos, reservation } = slurm;
  return { partition, account, qos, reservation };
}

export function fromScanKeys({ nodes, cores, partition, time, mem_per_cpu }: ScanJobKeys = {}): ScanResources {
  return { nodes, cores, partition, time, memPerCpu: mem_per_cpu };
}

export function scanResources(site: Site, device: string, given?: ScanResources): Resources {
  const keys = [site.slurm, site.devices[device]?.slurm].map((each) => fromScanKeys(each));
  return layered(SCAN_DEFAULTS, siteResources(site), ...keys, given);
}

/** The pools whose workers a run may start as jobs. */
export function jobPools({ slurm }: Site): string[] {
  return slurm?.enabled === false ? [] : Object.keys(slurm?.workers ?? {});
}
