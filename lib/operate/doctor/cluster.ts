// Checks of Slurm and GPFS. Having neither is fine.
import { findMmapplypolicy, isOnGpfs } from '../../pipeline/gpfs/detect.js';
import { isSlurmConfigured, SlurmUnavailable, slurmAnswers } from '../../pipeline/slurm/commands.js';
import { jobPools, scanResources } from '../../pipeline/slurm/site-resources.js';
import { refusalOf } from '../../pipeline/slurm/submit.js';
import type { JobPool, JobTemporal } from '../../pipeline/slurm/worker-jobs.js';
import { CPU_STANDS_IN, tryWorkerJob } from '../../pipeline/slurm/worker-trial.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { resourceOptions } from '../../site/sections/slurm-resources.js';
import { type Finding, fail, failureOf, ok, warn } from './check.js';

export async function checkSlurm({ site }: Context): Promise<Finding[]> {
  const { slurm = {} } = site;
  if (slurm.enabled === false) return [ok('The site file turns it off, so scans run in a local process.')];
  const complain = slurm.enabled || slurm.workers ? fail : warn;
  if (!slurm.enabled && !isSlurmConfigured(slurm)) {
    const text = 'It is not set up on this host, so scans run in a local process.';
    return [
      site.slurm
        ? complain(text, 'Name its programs and slurm.conf as slurm.bin and slurm.conf in the site file.')
        : ok(text),
    ];
  }
  if (!(await slurmAnswers(slurm))) {
    const effect = slurm.enabled ? '' : ', so scans run in a local process';
    return [complain(`Its controller does not answer${effect}.`, 'Check slurmctld and munge with `scontrol ping`.')];
  }
  const devices = Object.keys(site.devices);
  const scans = (devices.length > 0 ? devices : ['']).map((device) => scanResources(site, device));
  const requests = new Map(scans.map((resources) => [resourceOptions(resources).join(' '), resources]));
  const trials = [...requests].map(async ([request, resources]) => {
    const error = await refusalOf(slurm, resources);
    if (error === undefined) return ok(`It would accept a scan with ${request}.`);
    return fail(
      `It would refuse a scan with ${request}: ${error}.`,
      'Set partition, cores, mem_per_cpu, time or account under [slurm] in the site file.',
    );
  });
  return Promise.all(trials);
}

/** Whether the workers that runs start as jobs could work. `isServed` says if a pool has workers without them. */
export function checkWorkerJobs(
  context: Context,
  temporal: JobTemporal,
  isServed: (pool: JobPool) => Promise<boolean>,
): Promise<Finding[]> {
  const trials = (jobPools(context.site) as JobPool[]).map(async (pool) => {
    try {
      const { isProven, text } = await tryWorkerJob(context, pool, temporal);
      return isProven
        ? ok(text)
        : warn(text, `Check slurm.workers.${pool} in the site file, and try again when a node is free.`);
    } catch (error) {
      const finding = failureOf(error);
      // The check of Slurm itself says how bad an outage is.
      if (error instanceof SlurmUnavailable) return { ...finding, status: 'warn' as const };
      const relief = (await isServed(pool)) ? 'Other workers serve the pool for now.' : pool === 'gpu' && CPU_STANDS_IN;
      return relief ? { ...finding, status: 'warn' as const, text: `${finding.text} ${relief}` } : finding;
    }
  });
  return Promise.all(trials);
}

export function checkGpfs(context: Context): Finding[] {
  const { gpfs = {} } = context.site;
  if (gpfs.enabled === false) return [ok('The site file turns it off, so the built-in engine scans.')];
  const program = findMmapplypolicy(gpfs);
  const names = allDevices(context).flatMap(({ name, path }) => (gpfs.enabled || isOnGpfs(path) ? name : []));
  if (!gpfs.enabled && names.length === 0) return [ok('No known device is on GPFS, so the built-in engine scans.')];
  const complain = gpfs.enabled ? fail : warn;
  const effect = gpfs.enabled ? '' : `, so the slower built-in engine scans ${names.join(', ')}`;
  if (!program)
    return [complain(`mmapplypolicy was not found${effect}.`, 'Name its folder as gpfs.bin in the site file.')];
  if (process.geteuid?.() !== 0) return [complain(`${program} needs root${effect}.`, 'Run the pool "gpfs" as root.')];
  return [ok(`${program} scans ${names.join(', ') || 'every device'}.`)];
}
