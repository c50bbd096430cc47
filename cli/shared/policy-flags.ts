import type { Command } from 'commander';
import { type CommonFlags, repeated } from './command.js';

export interface MacroFlags extends CommonFlags {
  macro?: string[];
}

export interface PlanningFlags extends MacroFlags {
  poolSize?: string[];
}

export function addMacroFlag(command: Command): Command {
  return command.option('-M, --macro <name=value>', 'define a macro, as mmapplypolicy does; may be repeated', repeated);
}

export function addPlanningFlags(command: Command): Command {
  const help = "a pool's size, with the files' allocation as its used part; may be repeated";
  return addMacroFlag(command).option('--pool-size <name=size>', help, repeated);
}
