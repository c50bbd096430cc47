// Finds and calls Slurm's programs.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram } from '../../base/host/programs.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';

export type SlurmProgram = 'sbatch' | 'squeue' | 'sacct' | 'scancel' | 'scontrol' | 'sinfo' | 'srun';

export interface Answer {
  isOk: boolean;
  lines: string[];
  /** What it said on failing. */
  error: string;
}

/** Slurm could not be asked, which says nothing about any job. */
export class SlurmUnavailable extends Error {
  override name = 'SlurmUnavailable';
}

/** A program or the configuration is missing: for good on a host without Slurm, and for now in an upgrade or an outage. */
export class SlurmMissing extends SlurmUnavailable {}

const CONFIGURATIONS = ['/etc/slurm', '/etc/slurm-llnl', '/run/slurm/conf', '/usr/local/etc'];
const BAD_CONF = /process configuration file/i;
const NO_CONF_IN_DNS = /DNS SRV lookup failed/i;
const CONF_REMEDY = 'Check SLURM_CONF and slurm.conf in the site file, or run without Slurm.';
const PING_MS = 3000;
const CALL_MS = 45_000;

// A user's defaults would filter or reformat answers, and an enclosing job's variables would leak into a new job.
const DROPPED = /^(?:SLURM|SBATCH|SQUEUE|SACCT|SCANCEL|SCONTROL|SINFO|SRUN)_/;
const KEPT = /^(?:SLURM_(?:CONF|CONF_SERVER|CLUSTERS|JWT)|SBATCH_(?:ACCOUNT|PARTITION|QOS|RESERVATION))$/;

export function locate({ bin }: SlurmSettings, program: SlurmProgram): string | undefined {
  return findProgram(program, bin ? [bin] : undefined);
}

export async function callSlurm(
  settings: SlurmSettings,
  program: SlurmProgram,
  args: string[],
  timeout: number = CALL_MS,
): Promise<Answer> {
  const path = locate(settings, program);
  if (!path) {
    throw new SlurmMissing(
      `Slurm's ${program} is not ${settings.bin ? `in ${settings.bin}` : 'on PATH'}. Name its folder as slurm.bin in the site file, or run without Slurm.`,
    );
  }
  const conf = settings.conf ?? process.env.SLURM_CONF;
  // Slurm's programs would wait a minute for it to appear.
  if (conf && !existsSync(conf)) throw new SlurmMissing(`Slurm's configuration ${conf} does not exist. ${CONF_REMEDY}`);
  const inherited = Object.entries(process.env).filter(([name]) => !DROPPED.test(name) || KEPT.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    SLURM_BITSTR_LEN: '0',
    ...(settings.conf && { SLURM_CONF: settings.conf }),
  };
  const { execa } = await import('execa');
  const result = await execa(path, args, {
    env,
    extendEnv: false,
    reject: false,
    timeout,
    stdin: 'ignore',
    killSignal: 'SIGKILL',
  });
  const said = [...new Set(result.stderr.trim().split(/\s*\n\s*/))].join('; ').slice(-600);
  if (result.failed && BAD_CONF.test(said))
    throw new SlurmMissing(`Slurm cannot read its configuration: ${said}. ${CONF_REMEDY}`);
  if (result.failed && NO_CONF_IN_DNS.test(said) && !isSlurmConfigured(settings))
    throw new SlurmMissing(`Slurm is not set up on this host, or DNS is away: ${said}. ${CONF_REMEDY}`);
  return {
    isOk: !result.failed,
    lines: result.stdout
      .split('\n')
      .map((line) => line.trim())
      .filter(Boolean),
    error: result.timedOut ? `${program} timed out` : said || `${program} failed with status ${result.exitCode}`,
  };
}

/** Without a configuration, Slurm's programs ask DNS for one, which can take long. So this looks at files only. */
export function isSlurmConfigured(settings: SlurmSettings): boolean {
  const sbatch = locate(settings, 'sbatch');
  if (!sbatch || !locate(settings, 'scontrol')) return false;
  const named = settings.conf ?? process.env.SLURM_CONF;
  if (named) return existsSync(named);
  const folders = [...CONFIGURATIONS, join(dirname(sbatch), '../etc')];
  return Boolean(process.env.SLURM_CONF_SERVER) || folders.some((folder) => existsSync(join(folder, 'slurm.conf')));
}

export async function slurmAnswers(settings: SlurmSettings): Promise<boolean> {
  return (await callSlurm(settings, 'scontrol', ['ping'], PING_MS)).lines.some((line) => / is UP\b/.test(line));
}

/** A flag wins over the site file, which wins over detection. */
export async function usesSlurm(settings: SlurmSettings = {}, wanted?: boolean): Promise<boolean> {
  return (
    wanted ?? settings.enabled ?? (isSlurmConfigured(settings) && (await slurmAnswers(settings).catch(() => false)))
  );
}
