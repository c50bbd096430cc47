import type { Command } from 'commander';
import { parseDate } from '../../lib/base/text/dates.js';
import type { TierSummary } from '../../lib/pipeline/run/tier-summary.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { ownTierRequest } from '../../workers/tier.js';
import { flagValue } from '../shared/command.js';
import { addDriveFlags, type DriveFlags, drive, writableContext } from '../shared/runs/drive.js';
import { printingOutcome, TIER_POOLS } from './parts/carry-out.js';
import { addTierFlags, type TierFlags, tierOptionsOf } from './parts/flags.js';

interface Flags extends TierFlags, DriveFlags {
  device?: string;
  acq?: string;
}

export function define(command: Command): void {
  command
    .argument('<policy>', 'the policy file, or the name of a shipped one')
    .option('--device <name>', 'the device (default: the only one)')
    .option('--acq <date>', 'the snapshot (default: the newest)', flagValue(parseDate));
  addDriveFlags(addTierFlags(command)).action(async (policy: string, flags: Flags) => {
    const context = await writableContext(flags);
    const device = chooseDevice(context, flags.device);
    const request = ownTierRequest(context, { ...(await tierOptionsOf(flags)), device, policy, acq: flags.acq });
    await printingOutcome(
      context,
      request.id,
      flags.json,
      async () => (await drive<TierSummary>(context, flags, request, TIER_POOLS))?.result,
    );
  });
}
