import { Command } from 'commander';
import { describeError, errorCode } from '../lib/base/errors.js';
import { packageVersion } from '../lib/base/package.js';
import { clusterCommands } from './cluster/commands.js';
import { moverCommands } from './mover/commands.js';
import { policyCommands } from './policies/commands.js';
import { resultCommands } from './results/commands.js';
import type { CommandEntry } from './shared/command.js';
import { note } from './shared/output.js';
import { pipelineCommands } from './snapshots/commands.js';
import { tieringCommands } from './tiering/commands.js';

const GROUPS: Record<string, CommandEntry[]> = {
  'Take snapshots:': pipelineCommands,
  'Read results:': resultCommands,
  'Policies:': policyCommands,
  'Tiering:': tieringCommands,
  'The built-in mover:': moverCommands,
  'Run on a cluster:': clusterCommands,
};

/** Runs one command. A command reports partial success by setting `process.exitCode` to 2. */
export async function main(args: string[]): Promise<void> {
  process.stdout.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') note(`error: ${describeError(error)}`);
    process.exit(errorCode(error) === 'EPIPE' ? 0 : 1);
  });
  try {
    await (await buildProgram(args)).parseAsync(args, { from: 'user' });
  } catch (error) {
    note(`error: ${describeError(error)}`);
    if (process.env.ILM_DEBUG) console.error(error);
    process.exitCode = 1;
  }
}

export async function buildProgram(args: string[]): Promise<Command> {
  const program = new Command('ilm')
    .description('Scan file systems, track what changes, and move cold data to cheap storage.')
    .version(packageVersion())
    .enablePositionalOptions();
  const chosen = args[0] === 'help' ? args[1] : args[0];
  for (const [heading, entries] of Object.entries(GROUPS)) {
    for (const { name, summary, load } of entries) {
      const command = program.command(name).description(summary).helpGroup(heading);
      if (name !== chosen) continue;
      (await load()).define(command, buildProgram);
      addCommonFlags(command);
    }
  }
  return program;
}

function addCommonFlags(command: Command): void {
  for (const subcommand of command.commands) addCommonFlags(subcommand);
  if (command.commands.length > 0) return;
  command
    .option('--data <dir>', 'the data directory (default: $ILM_DATA, or gpfs-ilm under $XDG_DATA_HOME)')
    .option('--config <file>', 'the site file (default: $ILM_CONFIG)')
    .option('--json', 'print the result as JSON');
}
