import { type Command, Option } from 'commander';
import { ESCAPINGS, type Escaping } from '../../lib/inventory/listing/escaping.js';
import { allowIngest } from '../../lib/pipeline/run/allow.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { ingestRequest } from '../../workers/requests.js';
import { wholeNumber } from '../shared/command.js';
import { drive, writableContext } from '../shared/runs/drive.js';
import { printRunSummary } from '../shared/runs/summary.js';
import { addSnapshotFlags, type SnapshotFlags, snapshotInput } from './parts/flags.js';

interface Flags extends SnapshotFlags {
  device: string;
  policy?: string;
  escape?: Escaping;
  maxBadLines?: number;
}

export function define(command: Command): void {
  command
    .argument('<listing>', 'a file, plain or gzip, or a folder of list-XXX.gz chunks')
    .requiredOption('--device <name>', 'the file system that it lists')
    .option('--policy <file>', 'the policy that wrote the listing, needed if its fields have no keys')
    .addOption(new Option('--escape <kind>', 'how names are escaped (default: detected)').choices(ESCAPINGS))
    .option('--max-bad-lines <n>', 'set aside up to this many malformed lines instead of failing', wholeNumber(0));
  addSnapshotFlags(command, "the date in the listing's name").action(async (listing: string, flags: Flags) => {
    // An error in the policy should not wait for a server to start.
    if (flags.policy !== undefined) (await import('../../lib/policy/policy.js')).readPolicy(flags.policy);
    const context = await writableContext(flags);
    const input = allowIngest(context, {
      ...snapshotInput(flags.device, flags),
      listing,
      policy: flags.policy,
      escape: flags.escape,
      maxBadLines: flags.maxBadLines,
    });
    const outcome = await drive<RunSummary>(context, flags, ingestRequest(input), ['main', 'cpu']);
    if (outcome) printRunSummary(outcome.result, flags.json, outcome.temporal);
  });
}
