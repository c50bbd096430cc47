import { mkdirSync, realpathSync } from 'node:fs';
import type { Command } from 'commander';
import { allowDevice } from '../../lib/pipeline/run/allow.js';
import { listPolicyPath, resolvePolicy } from '../../lib/site/policies.js';
import { addScanJobFlags } from '../shared/job-flags.js';
import { addListFlags, addPolicyFlags, type PolicyFlags } from '../shared/policy-job-flags.js';
import { writableContext } from '../shared/runs/drive.js';
import { refuseExtraArguments } from './parts/old-arguments.js';
import { type PolicyJobFlags, startPolicyJob } from './parts/policy-job.js';

export function define(command: Command): void {
  command.argument('<device>', 'a directory, a GPFS device, or a name from the site file');
  refuseExtraArguments(command);
  addListFlags(command, "the site file's outdir, or the data directory");
  addScanJobFlags(addPolicyFlags(command)).action(async (given: string, flags: PolicyJobFlags & PolicyFlags) => {
    const policy = flags.policy === undefined ? listPolicyPath(flags.withDirs === true) : resolvePolicy(flags.policy);
    const context = await writableContext(flags);
    const { name: device, path } = allowDevice(context, given);
    const outdir = flags.outdir ?? context.site.outdir ?? context.data;
    mkdirSync(outdir, { recursive: true, mode: 0o750 });
    const choices = {
      device,
      path: realpathSync(path),
      policy,
      action: flags.action,
      gpfs: flags.gpfs,
      outdir: realpathSync(outdir),
    };
    await startPolicyJob(context, flags, choices, { folder: process.cwd() });
  });
}
