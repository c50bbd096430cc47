import type { Command } from 'commander';
import { untrustedPart } from '../../lib/base/host/trust.js';
import {
  allowedDevice,
  allowedOutdir,
  callerOf,
  linkLog,
  resetEnvironment,
  trustedSiteFile,
} from '../../lib/pipeline/compat/restricted.js';
import { listPolicyPath } from '../../lib/site/policies.js';
import { addScanJobFlags } from '../shared/job-flags.js';
import { addListFlags } from '../shared/policy-job-flags.js';
import { writableContext } from '../shared/runs/drive.js';
import { refuseExtraArguments } from './parts/old-arguments.js';
import { type LogPlace, type PolicyJobFlags, startPolicyJob } from './parts/policy-job.js';

export function define(command: Command): void {
  command.argument('<device>', 'a device that the site file allows, by its name or path');
  refuseExtraArguments(command);
  addScanJobFlags(addListFlags(command, "the site file's outdir")).action(
    async (given: string, flags: PolicyJobFlags) => {
      const caller = callerOf(process.env);
      const config = trustedSiteFile(caller, flags);
      resetEnvironment(caller);
      const context = await writableContext({ config });
      const { name: device, path } = allowedDevice(context, given);
      const outdir = allowedOutdir(context, flags.outdir);
      const here = process.cwd();
      const logs: LogPlace =
        caller.isSudo || untrustedPart(here)
          ? { folder: outdir, show: (log) => linkLog(log, here, caller) }
          : { folder: here };
      await startPolicyJob(
        context,
        flags,
        { device, path, outdir, policy: listPolicyPath(flags.withDirs === true) },
        logs,
      );
    },
  );
}
