// Checks of the data directory, the devices and the site file's own permissions.
import { accessSync, constants, existsSync, statfsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { describeError } from '../../base/errors.js';
import { untrustedPart } from '../../base/host/trust.js';
import { formatSize } from '../../base/text/units.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { devicesWithSnapshots, requireSnapshot } from '../../store/snapshot/catalog.js';
import { type Finding, fail, ok, warn } from './check.js';

/** A listing before it is compressed, its sorted work files and its Parquet, rounded up. */
const BYTES_PER_ROW = 700;
const MIN_FREE_BYTES = 2 ** 30;

const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)));

function accessProblem(path: string, mode: number): string | undefined {
  try {
    accessSync(path, mode);
    return undefined;
  } catch (error) {
    return describeError(error).replace(/\. [A-Z].*$/, '.');
  }
}

function outputFolders({ data, site }: Context): string[] {
  const others = [
    site.outdir,
    site.gpfs?.global_work_dir,
    ...Object.values(site.schedules ?? {}).map(({ outdir }) => outdir),
  ];
  return [...new Set([data, ...others.filter((folder) => folder !== undefined)])];
}

export function checkFreeSpace(context: Context): Finding[] {
  const { data } = context;
  const needed =
    BYTES_PER_ROW * Math.max(0, ...devicesWithSnapshots(data).map((device) => requireSnapshot(data, device).rows));
  return outputFolders(context).map((folder) => {
    const { bavail, bsize } = statfsSync(nearestExisting(folder));
    const text = `${folder} has ${formatSize(bavail * bsize)} free`;
    const fix = 'Free some space, for example with `ilm prune`, or move the folder.';
    if (bavail * bsize < needed)
      return fail(`${text}, and a scan of the largest device may need ${formatSize(needed)}.`, fix);
    return bavail * bsize < Math.max(MIN_FREE_BYTES, 2 * needed)
      ? warn(`${text}, which is little.`, fix)
      : ok(`${text}.`);
  });
}

export function checkPermissions(context: Context): Finding[] {
  const { data, site, configPath } = context;
  const findings = outputFolders(context).flatMap((folder) => {
    const problem = accessProblem(nearestExisting(folder), constants.W_OK | constants.X_OK);
    return problem
      ? fail(
          `Nothing can be written to ${problem}`,
          `Give this user write access to ${folder}, or choose another folder.`,
        )
      : [];
  });
  const stats = statSync(data, { throwIfNoEntry: false });
  if (stats && !stats.isDirectory()) findings.push(fail(`${data} is not a directory.`, 'Choose another --data.'));
  else if (stats && stats.uid !== process.geteuid?.()) {
    findings.push(
      fail(`${data} belongs to uid ${stats.uid}.`, 'Run commands and workers as that user, or choose another --data.'),
    );
  } else if (stats && stats.mode & 0o027) {
    findings.push(
      warn(`Others can read or write ${data}, which holds everyone's file names.`, `Run \`chmod 750 ${data}\`.`),
    );
  }
  const policies = [...Object.values(site.devices), ...Object.values(site.schedules ?? {})].map(({ policy }) => policy);
  for (const path of new Set(
    [configPath, ...policies, site.notify?.command?.[0]].filter((each) => each !== undefined),
  )) {
    findings.push(...checkInstruction(path));
  }
  return findings.length > 0
    ? findings
    : [ok(`Only this user can change ${data}${configPath ? ' and the site file' : ''}.`)];
}

/** Whoever can change such a file decides what the workers do. */
function checkInstruction(path: string): Finding[] {
  const problem = accessProblem(path, constants.R_OK);
  if (problem) return [fail(problem, 'Correct the path in the site file, or make the file readable.')];
  const part = untrustedPart(path);
  return part
    ? [
        warn(
          `Other users can change ${path}, which tells workers what to do.`,
          `Give ${part} to root, and run \`chmod go-w ${part}\`.`,
        ),
      ]
    : [];
}

export function checkDevices(context: Context): Finding[] {
  return allDevices(context).map(({ name, path }) => {
    const problem = accessProblem(`${path}/.`, constants.R_OK | constants.X_OK)?.replace('/.:', ':');
    if (!problem) return ok(`${name} is ${path}.`);
    const fix = 'Mount it here, correct its path, or scan as a user who can read it.';
    // One that was scanned once by hand may be gone for good.
    return (Object.hasOwn(context.site.devices, name) ? fail : warn)(`${name} cannot be scanned: ${problem}`, fix);
  });
}
