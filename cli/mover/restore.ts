import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import { parseDate } from '../../lib/base/text/dates.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { counted, formatCount, formatSize } from '../../lib/base/text/units.js';
import { type Restored, restore } from '../../lib/mover/restore/restore.js';
import { loadContext } from '../../lib/site/context.js';
import { choosePlace } from '../results/parts/choose.js';
import { pathArguments } from '../shared/arguments.js';
import { flagValue } from '../shared/command.js';
import { JsonArray, pathFields } from '../shared/json-array.js';
import { note, print } from '../shared/output.js';
import { interruptible } from '../shared/signals.js';
import { addMoverFlags, type MoverFlags, withMover } from './parts/flags.js';
import type { Logger } from './parts/log.js';

interface Flags extends MoverFlags {
  device?: string;
  acq?: string;
  to?: string;
  stub?: boolean;
  overwrite?: boolean;
  dryRun?: boolean;
}

export function define(command: Command): void {
  addMoverFlags(command)
    .argument('<path>', 'a file or folder, by the name that it had in the snapshot')
    .option('--acq <date>', 'the snapshot (default: the newest)', flagValue(parseDate))
    .option('--device <name>', 'the device (default: the one that holds the path)')
    .option('--to <dir>', 'restore there: it stands for the path')
    .option('--stub', 'make stubs, and fetch no content')
    .option('--unwatched-stubs', 'allow stubs that ilm watch does not guard, from which root reads zeros')
    .option('--overwrite', 'replace files and symlinks that differ from the snapshot')
    .option('--dry-run', 'show what would be done, and change nothing')
    .addHelpText('after', '\nExits with 2 if anything in the snapshot was not restored.')
    .action((path: string, flags: Flags) => interruptible((signal) => run(path, flags, signal)));
}

async function run(given: string, flags: Flags, signal: AbortSignal): Promise<void> {
  const { stub, overwrite, dryRun } = flags;
  setMaxListeners(0, signal);
  const context = await loadContext(flags);
  const [path = Buffer.alloc(0), to] = pathArguments(flags.to === undefined ? [given] : [given, flags.to]);
  const isToFolder = flags.to?.endsWith('/');
  const { manifest } = choosePlace(context, flags, nameToText(path));
  await withMover(flags, async ({ session }, log) => {
    const output = new Output(flags, log);
    let isTree = false;
    const onOutcome = (outcome: Restored): void => {
      isTree ||= !outcome.from.equals(path);
      output.add(outcome);
    };
    try {
      await restore(session, {
        data: context.data,
        manifest,
        path,
        to,
        isToFolder,
        stub,
        overwrite,
        dryRun,
        signal,
        onOutcome,
      });
    } finally {
      output.end(manifest.acq);
    }
    if (manifest.directories === 0 && isTree)
      note(
        'This snapshot lists only files, so it knows of no symlinks or empty folders. `ilm run --with-dirs` lists those.',
      );
    if (signal.aborted) note('Interrupted. Run the command again to finish.');
    else if (output.hasFailure) process.exitCode = 2;
  });
}

class Output {
  private readonly json: JsonArray | undefined;
  private readonly counts = { done: 0, unchanged: 0, waiting: 0, failed: 0, skipped: 0 };
  private bytes = 0;

  constructor(
    private readonly flags: Flags,
    private readonly log: Logger,
  ) {
    this.json = flags.json ? new JsonArray() : undefined;
  }

  get hasFailure(): boolean {
    return this.counts.waiting + this.counts.failed + this.counts.skipped > 0;
  }

  add({ path, from, kind, status, state, bytes, reason, cause }: Restored): void {
    if (cause === 'cancelled') return;
    this.counts[status]++;
    this.bytes += bytes;
    const isPlanned = this.flags.dryRun && status === 'done';
    const fields = { from: nameToText(from), kind, status: isPlanned ? 'planned' : status, state, bytes, reason };
    this.json?.add({ ...pathFields(path), ...fields });
    if (reason) this.log.error(`${nameToText(from)}: not restored: ${reason}`);
    else if (isPlanned && !this.json) print(printable(`would restore ${nameToText(path)}`));
    else this.log.info(`${nameToText(path)}: ${status === 'done' ? 'restored' : 'already there'}`);
  }

  end(acq: string): void {
    const { done, unchanged, waiting, failed, skipped } = this.counts;
    const total = done + unchanged + waiting + failed + skipped;
    if (total === 0) return;
    this.json?.end();
    if (this.json) return;
    const parts = [
      `${formatCount(done)} ${this.flags.dryRun ? 'to restore' : 'restored'} (${formatSize(this.bytes)})`,
      unchanged > 0 && `${formatCount(unchanged)} already there`,
      waiting > 0 && `${formatCount(waiting)} waiting for cold storage`,
      failed + skipped > 0 && `${formatCount(failed + skipped)} not restored`,
    ];
    print(`${counted(total, 'path')} in the snapshot of ${acq}: ${parts.filter(Boolean).join(', ')}.`);
  }
}
