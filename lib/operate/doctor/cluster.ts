// Checks of Slurm and GPFS. Having neither is fine.
import { findMmapplypolicy, isOnGpfs } from '../../pipeline/gpfs/detect.js';
import { callSlurm, isSlurmConfigured, slurmAnswers } from '../../pipeline/slurm/commands.js';
import { scanResources } from '../../pipeline/slurm/site-resources.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { resourceOptions } from '../../site/sections/slurm-resources.js';
import { type Finding, fail, ok, warn } from './check.js';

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
  const requests = new Set(
    (devices.length > 0 ? devices : ['']).map((device) => resourceOptions(scanResources(site, device)).join(' ')),
  );
  const trials = [...requests].map(async (request) => {
    const { isOk, error } = await callSlurm(slurm, 'sbatch', ['--test-only', ...request.split(' '), '--wrap=true']);
    if (isOk) return ok(`It would accept a scan with ${request}.`);
    return fail(
      `It would refuse a scan with ${request}: ${error}.`,
      'Set partition, cores, mem_per_cpu, time or account under [slurm] in the site file.',
    );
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
