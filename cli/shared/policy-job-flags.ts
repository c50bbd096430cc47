import { type Command, Option } from 'commander';
import { describeOutcome, type PolicySummary } from '../../lib/pipeline/gpfs/summary.js';
import { ACTIONS, type Action, parsePrefix } from '../../lib/site/policies.js';
import { addAlias } from '../cluster/parts/alias.js';
import { flagValue } from './command.js';
import { note, print, printJson } from './output.js';

/** What anyone may choose about a scan. */
export interface ListFlags {
  outdir?: string;
  logPrefix?: string;
  withDirs?: boolean;
}

/** What only an admin may choose. */
export interface PolicyFlags {
  policy?: string;
  action?: Action;
  slurm?: boolean;
  gpfs?: boolean;
}

export function addListFlags(command: Command, outdirDefault: string): Command {
  command
    .option('-o, --outdir <dir>', `where the folder with the listing goes (default: ${outdirDefault})`)
    .option(
      '-f, --log-prefix <text>',
      "how the folder's and the listing's names start (default: list-policy_<device>)",
      flagValue(parsePrefix),
    )
    .option('--with-dirs', 'also list directories, symlinks and other objects');
  return addAlias(command, 'outfile', 'log-prefix');
}

export function addPolicyFlags(command: Command): Command {
  return command
    .addOption(
      new Option('-P, --policy <file>', 'a policy to apply in place of the shipped list policy').conflicts('withDirs'),
    )
    .addOption(
      new Option(
        '-I, --action <mode>',
        'yes lets a policy act; defer vouches for LIST rules that ilm cannot read (default: lists are written, all else is only tested)',
      ).choices(ACTIONS),
    )
    .option('--slurm', 'scan in a Slurm job (default: if Slurm answers)')
    .option('--no-slurm', 'scan without Slurm')
    .option('--gpfs', 'scan with mmapplypolicy (default: for root, if the directory is on GPFS)')
    .option('--no-gpfs', 'scan with the built-in engine');
}

export function printPolicySummary(summary: PolicySummary, json?: boolean): void {
  for (const warning of summary.warnings) note(`warning: ${warning}`);
  if (summary.isPartial) process.exitCode = 2;
  if (json) printJson(summary);
  else print(describeOutcome(summary));
}
