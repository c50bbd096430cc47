import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { parseSize } from '../../lib/base/text/units.js';
import { describeFaults, describeScrub } from '../../lib/mover/scrub/describe.js';
import type { Fault } from '../../lib/mover/scrub/findings.js';
import { type ScrubResult, scrub } from '../../lib/mover/scrub/scrub.js';
import { siteLimits } from '../../lib/mover/scrub/site.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { pathArguments } from '../shared/arguments.js';
import { flagValue } from '../shared/command.js';
import { JsonArray, pathFields } from '../shared/json-array.js';
import { note, print, toJson } from '../shared/output.js';
import { interruptible } from '../shared/signals.js';
import { addMoverFlags, type MoverFlags, withMover } from './parts/flags.js';

interface Flags extends MoverFlags {
  content?: boolean;
  sample?: number;
  repair?: boolean;
  thaw?: boolean;
  maxRate?: number;
  spoolDir?: string;
}

export function define(command: Command): void {
  addMoverFlags(command)
    .argument('[paths...]', 'files or folders (default: the trees that the targets serve)')
    .option('--content', 'read each object and check its SHA-512, not only its size and tag')
    .option('--sample <percent>', 'check only this share of the files, oldest check first', flagValue(parsePercent))
    .option('--repair', 'make each missing or bad copy again from a good one')
    .option('--thaw', 'ask for objects in cold storage that must be read')
    .option('--max-rate <size>', 'bytes a second (default: max_rate under [scrub] or [tiering])', flagValue(parseRate))
    .option('--spool-dir <dir>', 'where a repair keeps the content on its way (default: in the data directory)')
    .addHelpText('after', '\nExits with 2 if a fault is left.')
    .action((paths: string[], flags: Flags) => interruptible((signal) => run(paths, flags, signal)));
}

function parsePercent(text: string): number {
  const percent = /^\d*\.?\d+%?$/.test(text) ? Number.parseFloat(text) : 0;
  if (percent > 0 && percent <= 100) return percent;
  throw new InputError('It must be a percentage above 0, and at most 100.');
}

function parseRate(text: string): number {
  const rate = parseSize(text);
  if (rate > 0) return rate;
  throw new InputError('It must be more than 0.');
}

async function run(paths: string[], flags: Flags, signal: AbortSignal): Promise<void> {
  const { content = false, sample, repair, thaw } = flags;
  setMaxListeners(0, signal);
  const context = await loadContext(flags);
  const limits = siteLimits(context);
  const output = flags.json ? new JsonOutput() : undefined;
  let isRepairable = false;
  const result = await withMover(flags, async ({ session }) =>
    scrub(session, {
      data: await prepareDataDir(context.data),
      paths: pathArguments(paths),
      content,
      sample,
      repair,
      thaw,
      maxRate: flags.maxRate ?? limits.maxRate,
      spoolDir: flags.spoolDir ?? limits.spoolDir,
      signal,
      onFault: (fault) => {
        isRepairable ||= !fault.lost && fault.problem !== 'unreachable';
        if (output) output.add(fault);
        else print(lineOf(fault));
      },
    }),
  );
  if (output) output.end(result);
  if (signal.aborted) return note('Interrupted. The next scrub starts with the files that were left.');
  if (!output) print(describeScrub(result, content));
  if (result.faulty === 0) return;
  if (!repair && isRepairable) note('`ilm scrub --repair` makes missing and bad copies again.');
  process.exitCode = 2;
  await notifyOfFaults(context, describeFaults(result, content));
}

function lineOf({ path, state, problem, reason, repaired, lost }: Fault): string {
  const label = repaired ? 'repaired' : lost ? 'LOST' : problem;
  return printable(
    `${label.padEnd(11)} ${nameToText(path)}${state === 'former' ? ' (a former version)' : ''}: ${reason}`,
  );
}

async function notifyOfFaults({ site }: Context, message: string): Promise<void> {
  if (site.notify === undefined) return;
  const { notifySite } = await import('../../lib/operate/schedule/notify.js');
  for (const error of await notifySite(site, 'scrub', { event: 'faults', message })) note(`warning: ${error}`);
}

/** One object, whose faults come first and are printed as they are found. */
class JsonOutput {
  private faults: JsonArray | undefined;

  add(fault: Fault): void {
    this.open().add({ ...fault, ...pathFields(fault.path) });
  }

  end({ examples, bytesRead, ...totals }: ScrubResult): void {
    this.open().end();
    process.stdout.write(`,${toJson({ ...totals, bytes_read: bytesRead }).slice(1)}\n`);
  }

  private open(): JsonArray {
    if (this.faults === undefined) process.stdout.write('{"faults": ');
    this.faults ??= new JsonArray();
    return this.faults;
  }
}
