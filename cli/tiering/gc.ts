import { resolve } from 'node:path';
import type { Command } from 'commander';
import { parseDays } from '../../lib/base/text/days.js';
import type { TierSummary } from '../../lib/pipeline/run/tier-summary.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { DEFAULT_GRACE_DAYS, type GcInput, withdrawGc } from '../../lib/tiering/gc/request.js';
import { ownGcRequest } from '../../workers/tier.js';
import { flagValue } from '../shared/command.js';
import { addDriveFlags, type DriveFlags, drive, writableContext } from '../shared/runs/drive.js';
import { printingOutcome, TIER_POOLS } from './parts/carry-out.js';
import { addApprovalFlags } from './parts/flags.js';

interface Flags extends DriveFlags, Omit<GcInput, 'device' | 'graceDays'> {
  device?: string;
  grace?: number;
}

export function define(command: Command): void {
  const grace = `spare what was needed this recently, such as 30d or 0d (default: ${DEFAULT_GRACE_DAYS}d)`;
  command
    .option('--device <name>', 'the device (default: the only one)')
    .option('--grace <age>', grace, flagValue(parseDays))
    .option('--config-file <file>', 'one of tiering.other_confs (default: tiering.ngenea_conf)', (file) =>
      resolve(file),
    );
  addDriveFlags(addApprovalFlags(command, 'objects')).action(async (flags: Flags) => {
    const context = await writableContext(flags);
    const { grace: graceDays, configFile, yes, maxFiles, maxBytes, maxErrorPercent, approvalHours } = flags;
    const device = chooseDevice(context, flags.device);
    const input = { device, graceDays, configFile, yes, maxFiles, maxBytes, maxErrorPercent, approvalHours };
    const request = ownGcRequest(context, input);
    // A command that fails before its workflow starts must not leave its --yes behind.
    process.once('exit', (code) => code === 1 && withdrawGc(context.data, input));
    const wait = async (): Promise<TierSummary | undefined> =>
      (await drive<TierSummary>(context, flags, request, TIER_POOLS))?.result;
    await printingOutcome(context, request.id, flags.json, wait);
  });
}
